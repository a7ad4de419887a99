"""How a kernel calls code that it was not compiled with."""

import hashlib
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from fraccomp.runtime.native.tracing import NAME


@intrinsic
def call(_: Any, address: Any, t: Any, y: Any, p: Any, u: Any, out: Any) -> Any:
    """A model's function. With arrays of vectors, the address must be that of its code in lanes."""
    if any(array.layout != "C" or array.dtype != y.dtype for array in (y, p, u, out)):
        return None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointers, kind = _pointers(context, builder, signature.args[1:], arguments[1:])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), pointers)
        return context.get_dummy_value()

    return types.void(types.int64, y.dtype, y, p, u, out), emit


@intrinsic
def call_kernel(_: Any, address: Any, taken: Any) -> Any:
    """A kernel that returns nothing, with a tuple of arguments. It was compiled for exactly their types."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = context.call_conv.get_function_type(types.none, tuple(taken))
        callee = builder.inttoptr(arguments[0], kind.as_pointer())
        context.call_conv.call_function(
            builder, callee, types.none, tuple(taken), cgutils.unpack_tuple(builder, arguments[1])
        )
        return context.get_dummy_value()

    return types.void(types.int64, taken), emit


def inlined(text: str) -> Any:
    """The function with this IR, as something that a kernel calls with (t, y, p, u, out) and then holds."""
    name = f"fraccomp_inlined_{hashlib.sha256(text.encode()).hexdigest()[:32]}"

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointers, kind = _pointers(context, builder, signature.args, arguments)
        if name not in builder.module.globals:
            module = binding.parse_assembly(text.replace(NAME, f"@{name}"))
            module.triple = builder.module.triple
            context.active_code_library.add_llvm_module(module)
        builder.call(cgutils.get_or_insert_function(builder.module, kind, name), pointers)
        return context.get_dummy_value()

    return intrinsic(lambda _, t, y, p, u, out: (types.void(types.float64, y, p, u, out), emit))


def _pointers(context: Any, builder: Any, kinds: Any, arguments: Any) -> tuple[list[Any], Any]:
    """To t and to the four arrays; and the type of a function that takes those."""
    arrays = zip(kinds[1:], arguments[1:], strict=True)
    pointers = [cgutils.alloca_once_value(builder, arguments[0])]
    pointers += [context.make_array(kind)(context, builder, array).data for kind, array in arrays]
    return pointers, ir.FunctionType(ir.VoidType(), [each.type for each in pointers])

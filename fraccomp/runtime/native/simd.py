"""Vectors of 8 floats for Numba kernels. LLVM splits them into whatever registers the processor has.

They take + - * /, and a number stands for 8 copies of itself. Nothing here checks bounds.

One kernel can serve for one run and for eight. With one, its arrays hold floats, and a vector is 8 neighbours in an
array. With eight, they hold vectors, with a run in each lane. An argument `like` is such an array, and tells which.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model, type_callable

from fraccomp.runtime.native.arrays import LANES
from fraccomp.runtime.native.target import processor

ROOMY = "+avx512f" in processor()[2].split(",")  # with registers for 32 vectors, where others have them for 4 to 8

_FLOATS = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)
_INDEX = ir.IntType(32)


class _Vector(types.Type):
    bitwidth = 64 * LANES

    def __init__(self) -> None:
        super().__init__("fraccomp_vector")

    def can_convert_from(self, _: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Integer | types.Float) else None


class _RecordOfVectors(types.Record):
    @property
    def dtype(self) -> np.dtype:
        return np.dtype((np.void, self.size))


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


register_model(_RecordOfVectors)(models.RecordModel)
_VECTOR = _Vector()


def _broadcast(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    empty = ir.VectorType(value.type, LANES)(ir.Undefined)
    first_lane = ir.VectorType(_INDEX, LANES)(None)
    return builder.shuffle_vector(builder.insert_element(empty, value, _INDEX(0)), empty, first_lane)


def shuffled(builder: Any, lanes: list[int], vector: Any, other: Any = None) -> Any:
    """For an intrinsic: those lanes of a vector, or of two that are joined."""
    return builder.shuffle_vector(vector, other or vector, ir.VectorType(_INDEX, LANES)(lanes))


def _magnitudes(builder: Any, vector: Any) -> Any:
    """Without their sign bit, floats sort as integers do, with NaN above infinity."""
    return builder.and_(builder.bitcast(vector, _INTEGERS), _INTEGERS([2**63 - 1] * LANES))


def _first_lanes(builder: Any, count: Any) -> Any:
    return builder.icmp_signed("<", _INTEGERS(list(range(LANES))), _broadcast(builder, count))


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [offset], inbounds=True)


def _vector_at(*place: Any) -> Any:
    return place[1].bitcast(_address(*place), _FLOATS.as_pointer())


def _array(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any]) -> Any:
    array, element = context.make_array(kind)(context, builder), context.get_data_type(kind.dtype)
    strides = [context.get_constant(types.intp, context.get_abi_sizeof(element))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.bitcast(data, element.as_pointer())
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()


def _common(*kinds: Any) -> Any:
    return _VECTOR if _VECTOR in kinds else types.float64


@lower_cast(types.Number, _Vector)
@lower_cast(types.IntegerLiteral, _Vector)
def _from_number(context: Any, builder: Any, source: Any, _: Any, value: Any) -> Any:
    return _broadcast(builder, context.cast(builder, value, source, types.float64))


def _define(function: Any, instruction: str) -> None:
    type_callable(function)(lambda _: lambda x, y: _VECTOR(_VECTOR, _VECTOR) if _VECTOR in (x, y) else None)
    lower_builtin(function, _VECTOR, _VECTOR)(lambda _, b, __, xy: getattr(b, instruction)(*xy, flags=["contract"]))


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, f"i{_name}"), _instruction)


# ---- Arrays ----


def as_vectors(array: Any) -> Any:
    """The type that `vectors` gives."""
    if not isinstance(array.dtype, types.Record):
        return types.Array(_VECTOR, array.ndim, "C", aligned=False)

    def converted(kind: Any) -> Any:
        if isinstance(kind, types.NestedArray):
            return types.NestedArray(converted(kind.dtype), kind.shape)
        return _VECTOR if isinstance(kind, types.Record) else kind

    fields = [(name, {"type": converted(own.type), "offset": own.offset}) for name, own in array.dtype.fields.items()]
    return types.Array(_RecordOfVectors(fields, array.dtype.size, True), array.ndim, "C")


@intrinsic
def vectors(_: Any, array: Any) -> Any:
    """Floats as vectors, so that the last axis is an eighth as long; or records, with their VECTOR fields as such."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = context.make_array(array)(context, builder, arguments[0])
        shape = cgutils.unpack_tuple(builder, given.shape)
        if array.dtype == types.float64:
            shape[-1] = builder.udiv(shape[-1], shape[-1].type(LANES))
        return _array(context, builder, signature.return_type, given.data, shape)

    return as_vectors(array)(array), emit


@intrinsic
def indices(_: Any, array: Any) -> Any:
    """array.view(np.uint16) of floats, without its checks."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = context.make_array(array)(context, builder, arguments[0])
        *shape, last = cgutils.unpack_tuple(builder, given.shape)
        return _array(context, builder, signature.return_type, given.data, [*shape, builder.mul(last, last.type(4))])

    return types.Array(types.uint16, array.ndim, "C")(array), emit


@intrinsic
def after(_: Any, array: Any, count: Any) -> Any:
    """array[count:] of a contiguous array, which compiles far sooner than a slice."""
    result = types.Array(array.dtype, array.ndim, "C", aligned=array.aligned)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        shape = cgutils.unpack_tuple(builder, context.make_array(array)(context, builder, arguments[0]).shape)
        offset = arguments[1]
        for length in shape[1:]:
            offset = builder.mul(offset, length)
        data = _address(context, builder, array, arguments[0], offset)
        return _array(context, builder, result, data, [builder.sub(shape[0], arguments[1]), *shape[1:]])

    return (result(array, types.intp), emit) if array.layout == "C" else None


@intrinsic(prefer_literal=True)
def scratch(_: Any, size: Any, like: Any = None) -> Any:
    """An array on the calling kernel's stack. LLVM keeps a small one of constant size in registers."""
    result = types.Array(getattr(like, "dtype", types.float64), 1, "C")

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        element = context.get_data_type(result.dtype)
        if isinstance(size, types.IntegerLiteral):
            data = cgutils.alloca_once(builder, element, size=max(1, size.literal_value))
        else:
            data = builder.alloca(element, arguments[0])
        return _array(context, builder, result, data, [arguments[0]])

    # Numba tells such code apart by its signature alone, so a constant size must show in that.
    return result(size if isinstance(size, types.IntegerLiteral) else types.intp, like or types.none), emit


@intrinsic(prefer_literal=True)
def scratch_vectors(_: Any, size: Any) -> Any:
    """The same for a constant number of vectors."""
    result = types.Array(_VECTOR, 1, "C")

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _array(context, builder, result, cgutils.alloca_once(builder, _FLOATS, size.literal_value), arguments)

    return result(size), emit


@intrinsic
def span(_: Any, like: Any) -> Any:
    """How many of its entries make a vector."""
    return types.intp(like), lambda context, *_: context.get_constant(types.intp, 1 if like.dtype == _VECTOR else LANES)


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """The vector that starts at array[offset]."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_vector_at(context, builder, array, *arguments), align=8)

    return _VECTOR(array, types.intp), emit


@intrinsic
def load_some(_: Any, array: Any, offset: Any, count: Any) -> Any:
    """The same, with 0 in the lanes from `count` on."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place, count = (context, builder, array, *arguments[:2]), arguments[2]
        vector = cgutils.alloca_once(builder, _FLOATS)
        with builder.if_else(builder.icmp_signed("==", count, count.type(LANES)), likely=True) as (whole, part):
            with whole:
                loaded, loaded_in = builder.load(_vector_at(*place), align=8), builder.block
            with part:
                builder.store(_FLOATS(None), vector)
                cgutils.raw_memcpy(builder, vector, _address(*place), count, 8)
                copied, copied_in = builder.load(vector), builder.block
        result = builder.phi(_FLOATS)
        result.add_incoming(loaded, loaded_in)
        result.add_incoming(copied, copied_in)
        return result

    return _VECTOR(array, types.intp, types.intp), emit


@intrinsic
def load_for(_: Any, like: Any, array: Any, offset: Any) -> Any:
    """The same for one run. For eight it is array[offset], which is a number if they all share it."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = (_address if like.dtype == _VECTOR else _vector_at)(context, builder, array, *arguments[1:])
        return _broadcast(builder, builder.load(address, align=8))

    return _VECTOR(like, array, types.intp), emit


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Ask for array[offset] to be brought near. It may lie past the end."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(place, cgutils.voidptr_t), _INDEX(0), _INDEX(3), _INDEX(1)])
        return context.get_dummy_value()

    return types.void(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _vector_at(context, builder, array, *arguments[:2]), align=8)
        return context.get_dummy_value()

    return types.void(array, types.intp, _VECTOR), emit


@intrinsic
def store_upper_half(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    """LLVM then drops the work on the lower one."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = ir.VectorType(_INDEX, LANES // 2)([*range(LANES // 2, LANES)])
        half = builder.shuffle_vector(arguments[2], arguments[2], lanes)
        place = builder.gep(_address(context, builder, array, *arguments[:2]), [_INDEX(LANES // 2)])
        builder.store(half, builder.bitcast(place, half.type.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.void(array, types.intp, _VECTOR), emit


@intrinsic
def store_some(_: Any, array: Any, offset: Any, count: Any, vector: Any) -> Any:
    """array[offset : offset + count] = the first lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place, (count, vector) = (context, builder, array, *arguments[:2]), arguments[2:]
        with builder.if_else(builder.icmp_signed("==", count, count.type(LANES)), likely=True) as (whole, part):
            with whole:
                builder.store(vector, _vector_at(*place), align=8)
            with part:
                cgutils.raw_memcpy(builder, _address(*place), cgutils.alloca_once_value(builder, vector), count, 8)
        return context.get_dummy_value()

    return types.void(array, types.intp, types.intp, _VECTOR), emit


# ---- Values. Those that compare take numbers too ----


@intrinsic
def fill(_: Any, number: Any) -> Any:
    """(number, number, ...)."""
    return _VECTOR(_VECTOR), lambda _, __, ___, arguments: arguments[0]


@intrinsic
def zero(_: Any, like: Any) -> Any:
    """For each run."""
    return like.dtype(like), lambda context, *_: context.get_constant_null(like.dtype)


@intrinsic
def count_from(_: Any, number: Any) -> Any:
    """(number, number + 1, ...)."""
    steps = _FLOATS([float(lane) for lane in range(LANES)])
    return _VECTOR(_VECTOR), lambda _, builder, __, arguments: builder.fadd(arguments[0], steps)


@intrinsic
def lane_of(_: Any, vector: Any, lane: Any) -> Any:
    return types.float64(_VECTOR, types.intp), lambda _, builder, __, arguments: builder.extract_element(*arguments)


@intrinsic
def lane_at(_: Any, array: Any, offset: Any, lane: Any) -> Any:
    """The same of array[offset], read as one float."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        floats = builder.bitcast(_address(context, builder, array, *arguments[:2]), ir.DoubleType().as_pointer())
        return builder.load(builder.gep(floats, [arguments[2]]))

    return types.float64(array, types.intp, types.intp), emit


@intrinsic
def pair_sums(_: Any, x: Any, y: Any) -> Any:
    """(x0 + x1, x2 + x3, ..., y6 + y7). Three rounds of it give the totals of eight vectors."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fadd(*(shuffled(builder, [*range(first, 2 * LANES, 2)], *arguments) for first in (0, 1)))

    return _VECTOR(_VECTOR, _VECTOR), emit


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """Of its lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (sums,) = arguments
        for distance in (4, 2, 1):
            sums = builder.fadd(sums, shuffled(builder, [lane ^ distance for lane in range(LANES)], sums))
        return builder.extract_element(sums, _INDEX(0))

    return types.float64(_VECTOR), emit


@intrinsic
def times_columns(_: Any, matrix: Any, vector: Any) -> Any:
    """The product with a square matrix, which is an array of floats that holds one column after another."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums: list[Any] = []
        for lane in range(LANES):
            column = builder.load(_vector_at(context, builder, matrix, arguments[0], _INDEX(lane * LANES)), align=8)
            term = builder.fmul(column, shuffled(builder, [lane] * LANES, arguments[1]), flags=["contract"])
            sums.append(builder.fadd(sums[-2], term, flags=["contract"]) if lane > 1 else term)
        return builder.fadd(*sums[-2:])

    return _VECTOR(matrix, _VECTOR), emit


@intrinsic
def magnitudes(_: Any, vector: Any) -> Any:
    return _VECTOR(_VECTOR), lambda _, builder, __, given: builder.bitcast(_magnitudes(builder, *given), _FLOATS)


@intrinsic
def if_less(_: Any, x: Any, y: Any, then: Any, otherwise: Any) -> Any:
    """In each lane: `then` if x < y, else `otherwise`."""
    kind = _common(x, y, then, otherwise)
    return kind(*[kind] * 4), lambda _, b, __, given: b.select(b.fcmp_ordered("<", *given[:2]), *given[2:])


@intrinsic
def larger(_: Any, x: Any, y: Any) -> Any:
    """In each lane: y if it is the larger, else x."""
    kind = _common(x, y)
    return kind(kind, kind), lambda _, b, __, given: b.select(b.fcmp_ordered("<", *given), *given[::-1])


@intrinsic
def any_less(_: Any, x: Any, y: Any) -> Any:
    """Whether x < y in any lane."""
    kind = _common(x, y)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        less = builder.fcmp_ordered("<", *arguments)
        return cgutils.as_bool_bit(builder, builder.bitcast(less, ir.IntType(LANES))) if kind == _VECTOR else less

    return types.boolean(kind, kind), emit


@intrinsic
def larger_magnitude(_: Any, magnitude: Any, x: Any) -> Any:
    """In each lane: the larger of a magnitude and that of x, or NaN if either is."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        so_far, new = builder.bitcast(arguments[0], _INTEGERS), _magnitudes(builder, arguments[1])
        return builder.bitcast(builder.select(builder.icmp_signed("<", so_far, new), new, so_far), _FLOATS)

    return _VECTOR(_VECTOR, _VECTOR), emit


@intrinsic
def largest(_: Any, like: Any, magnitudes: Any, count: Any) -> Any:
    """For each run. With one, that is the largest in the first `count` lanes, or NaN if one of them is."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if like.dtype == _VECTOR:
            return arguments[1]
        used = builder.select(
            _first_lanes(builder, arguments[2]), builder.bitcast(arguments[1], _INTEGERS), _INTEGERS(None)
        )
        kind, name = ir.FunctionType(ir.IntType(64), [_INTEGERS]), f"llvm.vector.reduce.smax.v{LANES}i64"
        return builder.bitcast(
            builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [used]), ir.DoubleType()
        )

    return like.dtype(like, _VECTOR, types.int64), emit

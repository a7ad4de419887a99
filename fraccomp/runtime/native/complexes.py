"""Four complex numbers in one vector: their real parts, then their imaginary ones. A float stands for itself."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from fraccomp.runtime.native.arrays import LANES
from fraccomp.runtime.native.simd import shuffled

COUNT = LANES // 2

_REAL, _IMAGINARY = [*range(COUNT)], [*range(COUNT, LANES)]
_CONJUGATE = ir.VectorType(ir.DoubleType(), LANES)([1.0] * COUNT + [-1.0] * COUNT)


def _product(builder: Any, x: Any, y: Any) -> Any:
    return builder.fmul(x, y, flags=["contract"])


def _swapped(builder: Any, x: Any) -> Any:
    return shuffled(builder, _IMAGINARY + _REAL, x)


@intrinsic
def times(_: Any, x: Any, y: Any) -> Any:
    """x y. In a loop, let x be the one that stays the same."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if x == types.float64:
            return _product(builder, *arguments)
        real, imaginary = (shuffled(builder, part * 2, arguments[0]) for part in (_REAL, _IMAGINARY))
        across = _product(builder, builder.fmul(imaginary, _CONJUGATE), _swapped(builder, arguments[1]))
        return builder.fsub(_product(builder, real, arguments[1]), across, flags=["contract"])

    return x(x, x), emit


@intrinsic
def reciprocal(_: Any, x: Any) -> Any:
    """1 / x, for an x whose square is in range."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if x == types.float64:
            return builder.fdiv(ir.DoubleType()(1), arguments[0])
        squares = builder.fmul(arguments[0], arguments[0])
        norms = builder.fadd(squares, _swapped(builder, squares))
        return builder.fdiv(builder.fmul(arguments[0], _CONJUGATE), norms)

    return x(x), emit


@intrinsic
def size(_: Any, x: Any) -> Any:
    """Of the first: the magnitudes of its two parts, added."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        magnitude = builder.module.declare_intrinsic("llvm.fabs", [ir.DoubleType()])
        if x == types.float64:
            return builder.call(magnitude, arguments)
        parts = (builder.extract_element(arguments[0], ir.IntType(32)(at)) for at in (0, COUNT))
        return builder.fadd(*(builder.call(magnitude, [part]) for part in parts))

    return types.float64(x), emit

"""What the kernels need and Numba lacks: pointers, counters, and a power that vectorises."""

import math
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

from .._support.jit import inlined

_LOG2 = tuple(2 / math.log(2) / (2 * k + 1) for k in range(13))  # from the series of artanh
_EXP2 = tuple(math.log(2) ** k / math.factorial(k) for k in range(13))
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_SPINS = 500_000  # a fraction of a millisecond, which is what it costs to sleep and wake

instruction: Any = intrinsic  # a function whose body writes LLVM's instructions


@instruction
def at(typing: Any, array: Any, index: Any) -> Any:
    """A pointer to array[index], with 0 for the indices left out. It may be indexed like a row.

    A view would do, but takes several times as long to compile.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        entries = context.make_array(array)(context, builder, values[0])
        offset = builder.extract_value(values[1], 0)
        for axis in range(1, array.ndim):
            offset = builder.mul(offset, builder.extract_value(entries.shape, axis))
            if axis < len(index):
                offset = builder.add(offset, builder.extract_value(values[1], axis))
        return builder.gep(entries.data, [offset], inbounds=True)

    assert array.layout == "C"
    indices = numba.types.UniTuple(numba.intp, len(index))
    return numba.types.CPointer(array.dtype)(array, indices), generate


@instruction
def copy(typing: Any, n: Any, source: Any, target: Any) -> Any:
    """target[:n] = source[:n], for pointers. A loop would be vectorised anew in every caller."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        size = builder.mul(values[0], values[0].type(source.dtype.bitwidth // 8))
        to, origin = (builder.bitcast(values[k], ir.IntType(8).as_pointer()) for k in (2, 1))
        memcpy = builder.module.declare_intrinsic("llvm.memcpy", [to.type, to.type, size.type])
        builder.call(memcpy, [to, origin, size, ir.IntType(1)(0)])

    return numba.void(numba.intp, source, source), generate


@instruction
def bits(typing: Any, value: Any) -> Any:
    """Reinterpret a float64 as an int64, or the other way round."""
    target = numba.int64 if value == numba.float64 else numba.float64

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(target))

    return target(value), generate


@instruction
def call_at(typing: Any, address: Any, arguments: Any) -> Any:
    """Call what `address_of` found. A call by name would compile it into every caller."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        each = [builder.extract_value(values[1], k) for k in range(len(arguments))]
        kind = ir.FunctionType(context.get_value_type(numba.void), [value.type for value in each])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), each)

    return numba.void(numba.int64, arguments), generate


@instruction
def publish(typing: Any, counter: Any, value: Any) -> Any:
    """counter[0] = value, which other threads see only after all that this one wrote before."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store_atomic(values[1], values[0], "release", 8)

    return numba.void(counter, numba.int64), generate


@instruction
def _published(typing: Any, counter: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(values[0], "acquire", 8)

    return numba.int64(counter), generate


@inlined
def all_reach(counters: Any, count: int) -> bool:
    """Wait a moment for every counter to reach `count`, and say whether they did."""
    thread = 0
    for _ in range(_SPINS):
        thread += _published(at(counters, (thread,))) >= count
        if thread == len(counters):
            return True
    return False


@inlined
def _polynomial(c: tuple[float, ...], x: float) -> float:
    """Degree 12 by Estrin's scheme, whose terms do not wait for each other as Horner's do."""
    x2 = x * x
    x4 = x2 * x2
    low = (c[0] + c[1] * x) + (c[2] + c[3] * x) * x2
    middle = (c[4] + c[5] * x) + (c[6] + c[7] * x) * x2
    high = (c[8] + c[9] * x) + (c[10] + c[11] * x) * x2 + c[12] * x4
    return low + middle * x4 + high * (x4 * x4)


@inlined
def power_of(x: float, exponent: float) -> float:
    """x**exponent for a normal x > 0, by series that vectorise where the library's pow does not."""
    twos = (bits(x) + 0x00095F619980C433) >> 52  # biased, and leaving x/2^twos in [√½, √2)
    mantissa = bits(bits(x) - ((twos - 1023) << 52))
    s = (mantissa - 1) / (mantissa + 1)
    whole = bits(twos + bits(_ROUNDER)) - (_ROUNDER + 1023)
    binary_log = max(exponent * (whole + s * _polynomial(_LOG2, s * s)), -600.0)
    rounded = binary_log + _ROUNDER
    rest = binary_log - (rounded - _ROUNDER)
    return _polynomial(_EXP2, rest) * bits((bits(rounded) + 1023) << 52)

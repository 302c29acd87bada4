"""What the kernels need and Numba lacks: a power that vectorises, counters, and far calls."""

import math
from typing import Any

import numba
from numba.core.cgutils import unpack_tuple
from numba.extending import intrinsic

from .._support.jit import compiler
from .team import Integers

# With no memory management, a view of a row costs no reference count, and nothing is allocated.
bare, bare_inlined = compiler(_nrt=False), compiler(_nrt=False, forceinline=True)

_LOG2 = tuple(2 / math.log(2) / (2 * k + 1) for k in range(13))  # from the series of artanh
_EXP2 = tuple(math.log(2) ** k / math.factorial(k) for k in range(13))
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_SPINS = 500_000  # a fraction of a millisecond, which is what it costs to sleep and wake


def _reinterpret(context: Any, value: Any) -> Any:
    """Reinterpret a float64 as an int64, or the other way round."""
    target = numba.int64 if value == numba.float64 else numba.float64

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return target(value), generate


def _store_release(context: Any, array: Any, value: Any) -> Any:
    """array[0] = value, which other threads see only after all that this one wrote before."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        first = context.make_array(array)(context, builder, arguments[0]).data
        builder.store_atomic(arguments[1], first, "release", 8)

    return numba.void(array, numba.int64), generate


def _call_at(context: Any, address: Any, arguments: Any) -> Any:
    """Call a kernel that returns nothing. A call by name would compile it into every caller."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        kind = context.call_conv.get_function_type(numba.void, list(arguments))
        callee, each = (
            builder.inttoptr(values[0], kind.as_pointer()),
            unpack_tuple(builder, values[1]),
        )
        context.call_conv.call_function(builder, callee, numba.void, list(arguments), each)

    return numba.void(numba.int64, arguments), generate


def address_of(kernel: Any, *arguments: Any) -> int:
    """Where `call_at` finds `kernel`, compiled for arguments like these."""
    kinds = tuple(map(numba.typeof, arguments))
    kernel.compile(kinds)
    compiled = kernel.overloads[kinds]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def _load_acquire(context: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = context.make_array(array)(context, builder, arguments[0]).data
        return builder.load_atomic(first, "acquire", 8)

    return numba.int64(array), generate


bits: Any = intrinsic(_reinterpret)
publish: Any = intrinsic(_store_release)
call_at: Any = intrinsic(_call_at)
_published: Any = intrinsic(_load_acquire)


@bare_inlined
def all_reach(done: Integers, count: int) -> bool:
    thread = 0
    for _ in range(_SPINS):
        thread += _published(done[thread:]) >= count
        if thread == len(done):
            return True
    return False


@bare_inlined
def _polynomial(c: tuple[float, ...], x: float) -> float:
    """Degree 12 by Estrin's scheme, whose terms do not wait for each other as Horner's do."""
    x2 = x * x
    x4 = x2 * x2
    low = (c[0] + c[1] * x) + (c[2] + c[3] * x) * x2
    middle = (c[4] + c[5] * x) + (c[6] + c[7] * x) * x2
    high = (c[8] + c[9] * x) + (c[10] + c[11] * x) * x2 + c[12] * x4
    return low + middle * x4 + high * (x4 * x4)


@bare_inlined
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

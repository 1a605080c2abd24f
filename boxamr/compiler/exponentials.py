"""Exponentials and hyperbolic functions, from e^x = 2^n e^r with |r| <= ln(2) / 2."""

from decimal import Context
from fractions import Fraction

import numpy as np

from boxamr.compiler.precision import polynomial, scale, scale_far, split_constant
from boxamr.compiler.primitives import Values, power_of_two, where_rarely

LN2 = Fraction(Context(prec=50).ln(2))
LN2_HIGH, LN2_LOW = split_constant(LN2, 42)  # any exponent times the high part is exact
LOG2_E = float(1 / LN2)

# (e^r - 1 - r) / r^2, as a minimax fit of the relative error of e^r - 1
EXP_TAIL = (
    0.5000000000000006,
    0.16666666666666588,
    0.04166666666657611,
    0.0083333333333899,
    0.0013888888931793842,
    0.0001984126971848372,
    2.4801504980763753e-05,
    2.755740773246076e-06,
    2.7626160583914677e-07,
    2.505381872667103e-08,
)

_NEAR_OVERFLOW = 700.0


def exp_near_zero(r: Values) -> Values:
    return polynomial(r, (1.0, 1.0, *EXP_TAIL))


def _reduce(x: Values) -> tuple[Values, Values, Values]:
    """n, and r = x - n ln 2 as an exact part and a small one."""
    n = np.rint(x * LOG2_E)
    return n, x - n * LN2_HIGH, n * -LN2_LOW


def exp(x: Values) -> Values:
    n, high, low = _reduce(x)
    return scale(exp_near_zero(high + low), n)


def exp2(x: Values) -> Values:
    n = np.rint(x)
    return scale(exp_near_zero((x - n) * float(LN2)), n)


def _large_exp(x: Values) -> Values:
    n, high, low = _reduce(x)
    return scale_far(exp_near_zero(high + low), n)


def _large_half_exp(x: Values) -> Values:
    n, high, low = _reduce(x)
    return scale_far(exp_near_zero(high + low), n - 1.0)


def _moderate_expm1(x: Values) -> Values:
    n, high, low = _reduce(x)
    r, factor = high + low, power_of_two(n)
    tail = r * r * polynomial(r, EXP_TAIL) + low
    return ((factor - 1.0) + factor * high) + factor * tail


def expm1(x: Values) -> Values:
    usual = np.copysign(_moderate_expm1(np.where(x < -40.0, -40.0, x)), x)
    return where_rarely(x > _NEAR_OVERFLOW, _large_exp, (x,), usual)


def _moderate_sinh_cosh(x: Values) -> tuple[Values, Values]:
    """By the addition theorems for n ln 2 + r, which need no division."""
    n, high, low = _reduce(x)
    r = high + low
    square = r * r
    even = square * polynomial(square, EXP_TAIL[0::2])  # cosh r - 1
    odd = r * square * polynomial(square, EXP_TAIL[1::2]) + low  # sinh r - high
    rising, falling = power_of_two(n - 1.0), power_of_two(-1.0 - n)
    sinh_n, cosh_n = rising - falling, rising + falling
    return (
        (sinh_n + cosh_n * high) + (sinh_n * even + cosh_n * odd),
        cosh_n + (cosh_n * even + sinh_n * (high + odd)),
    )


def sinh(x: Values) -> Values:
    size = abs(x)
    usual, _ = _moderate_sinh_cosh(size)
    return np.copysign(where_rarely(size > _NEAR_OVERFLOW, _large_half_exp, (size,), usual), x)


def cosh(x: Values) -> Values:
    size = abs(x)
    _, usual = _moderate_sinh_cosh(size)
    return where_rarely(size > _NEAR_OVERFLOW, _large_half_exp, (size,), usual)


def tanh(x: Values) -> Values:
    size = abs(x)
    t = _moderate_expm1(np.where(size > 20.0, 40.0, size + size))
    # Both forms of t / (t + 2) subtract the rounded quotient from a larger, exact term.
    small = t < 1.0
    quotient = np.where(small, t * t, 4.0) / (t + 2.0)
    return np.copysign(0.5 * (np.where(small, t, 2.0) - quotient), x)

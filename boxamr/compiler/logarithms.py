"""Logarithms and inverse hyperbolic functions.

With x = 2^e (1 + f) and 1 + f within a factor sqrt(2) of 1, ln x = e ln 2 + 2 artanh s, where
s = f / (2 + f).
"""

import math
from collections.abc import Callable
from decimal import Context
from fractions import Fraction
from functools import partial

import numpy as np

from boxamr.compiler.exponentials import LN2, LN2_HIGH, LN2_LOW
from boxamr.compiler.precision import (
    SMALLEST_NORMAL,
    decompose,
    leading_bits,
    polynomial,
    split_constant,
)
from boxamr.compiler.primitives import Values, exponent, power_of_two, where_rarely

_LN10 = Fraction(Context(prec=50).ln(10))
_SQRT2 = math.sqrt(2.0)
_HUGE = 2.0**1022
_HUGE_ROOT = 2.0**500

# (2 artanh(s) / s - 2) / s^2 in powers of s^2, as a minimax fit
_ARTANH_TAIL = (
    0.6666666666666734,
    0.3999999999941652,
    0.28571428742072613,
    0.22222198599158952,
    0.1818356321450432,
    0.15314074300578268,
    0.14795749893624516,
)

_FromParts = Callable[[Values, Values], Values]


def is_ordinary(x: Values) -> Values:
    """Whether `reduce_ordinary` can take x."""
    return (x >= SMALLEST_NORMAL) & (x < _HUGE)


def reduce_ordinary(x: Values) -> tuple[Values, Values]:
    """e and f, both exact."""
    e = exponent(x * _SQRT2)
    return e, x * power_of_two(-e) - 1.0


def reduce_any(x: Values) -> tuple[Values, Values]:
    """e and f for any finite x > 0."""
    m, e = decompose(x)
    carry, f = reduce_ordinary(m)
    return e + carry, f


def artanh_tail(s: Values) -> Values:
    """2 artanh(s) / s - 2."""
    square = s * s
    return square * polynomial(square, _ARTANH_TAIL)


def _shortfall(f: Values) -> Values:
    """f - ln(1 + f), by 2 s = f - s f."""
    s = f / (2.0 + f)
    return s * (f - artanh_tail(s))


def _natural(e: Values, f: Values) -> Values:
    return (e * LN2_HIGH + f) - (_shortfall(f) - e * LN2_LOW)


def _in_base(ln_base: Fraction, e: Values, f: Values) -> Values:
    """The large terms are short enough to be exact, so powers of the base give whole numbers."""
    two_high, two_low = split_constant(LN2 / ln_base, 30)
    factor_high, factor_low = split_constant(1 / ln_base, 20)
    f_high = leading_bits(f, 12)
    small = ((f - f_high) - _shortfall(f)) * float(1 / ln_base) + f_high * factor_low
    return (e * two_high + f_high * factor_high) + (small + e * two_low)


def _any_logarithm(from_parts: _FromParts, x: Values) -> Values:
    special = np.where(x == 0.0, -math.inf, np.where(x < 0.0, math.nan, x))
    return np.where((x > 0.0) & (x < math.inf), from_parts(*reduce_any(x)), special)


def _logarithm(from_parts: _FromParts, x: Values) -> Values:
    usual = from_parts(*reduce_ordinary(x))
    return where_rarely(~is_ordinary(x), partial(_any_logarithm, from_parts), (x,), usual)


def log(x: Values) -> Values:
    return _logarithm(_natural, x)


def log2(x: Values) -> Values:
    return _logarithm(partial(_in_base, LN2), x)


def log10(x: Values) -> Values:
    return _logarithm(partial(_in_base, _LN10), x)


def _ordinary_log1p(x: Values) -> Values:
    e = exponent((1.0 + x) * _SQRT2)
    factor = power_of_two(-e)
    return _natural(e, x * factor + (factor - 1.0))  # f without the rounding of 1 + x


def log1p(x: Values) -> Values:
    total, usual = 1.0 + x, np.copysign(_ordinary_log1p(x), x)
    return where_rarely(~is_ordinary(total), partial(_any_logarithm, _natural), (total,), usual)


def _log_of_twice(x: Values) -> Values:
    return _any_logarithm(lambda e, f: _natural(e + 1.0, f), x)


def arcsinh(x: Values) -> Values:
    size, square = abs(x), x * x
    usual = _ordinary_log1p(size + square / (1.0 + np.sqrt(1.0 + square)))
    return np.copysign(where_rarely(size > _HUGE_ROOT, _log_of_twice, (size,), usual), x)


def arccosh(x: Values) -> Values:
    excess = x - 1.0
    usual = _ordinary_log1p(excess + np.sqrt(excess * excess + (excess + excess)))
    return where_rarely(x > _HUGE_ROOT, _log_of_twice, (x,), np.where(x < 1.0, math.nan, usual))


def arctanh(x: Values) -> Values:
    size = abs(x)
    inside = 0.5 * _ordinary_log1p(2.0 * (size + size * size / (1.0 - size)))
    outside = np.where(size == 1.0, math.inf, math.nan)
    return np.copysign(np.where(size < 1.0, inside, outside), x)

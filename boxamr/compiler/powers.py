"""Powers and roots.

x^y = e^(y ln x) magnifies the error of ln x by y, so the logarithm carries extra bits: a few on the
usual path, and nearly a second double on the other.
"""

import math
from fractions import Fraction

import numpy as np

from boxamr.compiler.exponentials import EXP_TAIL, LN2, LN2_HIGH, LN2_LOW, LOG2_E, exp_near_zero
from boxamr.compiler.logarithms import artanh_tail, is_ordinary, reduce_any, reduce_ordinary
from boxamr.compiler.precision import (
    Pair,
    decompose,
    exact_product,
    exact_sum,
    leading_bits,
    pair_product,
    pair_sum,
    polynomial,
    scale_far,
    split_constant,
)
from boxamr.compiler.primitives import Values, power_of_two, where_rarely

_LARGEST_USUAL_POWER = 8.0
_SATURATING_POWER = 2.0**70  # even, and takes any base but 1 out of range
_LN2_SHORT, _LN2_REST = split_constant(LN2, 25)
_TWELVE_PLACES = 1.5 * 2.0**40  # adding this rounds to a multiple of 2^-12
_TWO_THIRDS = split_constant(Fraction(2, 3), 53)
_ARTANH_FROM_FIFTH_POWER = tuple(2 / k for k in range(5, 29, 2))

# The cube root on [1, 2], as a minimax fit to 16 bits
_ROUGH_CBRT = (
    0.5069796641384758,
    0.7181531687129822,
    -0.30061079761121734,
    0.08609101746517579,
    -0.010603843911931523,
)


def _short_log(x: Values) -> Pair:
    """ln x to about 2^-57, as a multiple of 2^-25 and a small rest."""
    e, f = reduce_ordinary(x)
    s = f / (2.0 + f)
    f_high = (f + _TWELVE_PLACES) - _TWELVE_PLACES
    # ln(1 + f) = f - f^2 / 2 + cubic
    cubic = s * (0.5 * f * f + artanh_tail(s))
    mean = 1.0 - 0.5 * f_high
    rest = (f - f_high) * (mean - 0.5 * f) + e * _LN2_REST
    return e * _LN2_SHORT + f_high * mean, rest + cubic


def _long_log(x: Values) -> Pair:
    """ln x with a relative error of about 2^-64."""
    e, f = reduce_any(x)
    divisor, divisor_low = exact_sum(2.0, f)
    s = f / divisor
    product, product_low = exact_product(s, divisor)
    s_pair = s, ((f - product) - product_low - s * divisor_low) / divisor
    square = pair_product(s_pair, s_pair)
    higher = square[0] * polynomial(square[0], _ARTANH_FROM_FIFTH_POWER)
    series = exact_sum(_TWO_THIRDS[0], higher + _TWO_THIRDS[1])
    tail = pair_product(pair_product(s_pair, square), series)
    total = pair_sum((e * LN2_HIGH, e * LN2_LOW), pair_sum((2.0 * s, 2.0 * s_pair[1]), tail))
    return exact_sum(*total)


def _positive_power(x: Values, y: Values) -> Values:
    """For finite x > 0. Only the last addition rounds much, so an exact result comes out so."""
    y = np.where(abs(y) > _SATURATING_POWER, np.copysign(_SATURATING_POWER, y), y)
    log_high, log_low = _long_log(x)
    high, low = exact_product(y, log_high)
    n = np.rint(high * LOG2_E)
    r, r_low = exact_sum(high - n * LN2_HIGH, (low + y * log_low) - n * LN2_LOW)
    linear, linear_low = exact_sum(1.0, r)
    tail = r * r * polynomial(r, EXP_TAIL)
    return scale_far(linear + (tail + (linear_low + r_low * linear)), n)


def _any_power(x: Values, y: Values) -> Values:
    """With the special cases of C99."""
    size = abs(x)
    finite = (size > 0.0) & (size < math.inf)
    limit = np.where(y > 0.0, size, np.where(y < 0.0, 1.0 / size, y))
    result = np.where(finite, _positive_power(size, y), limit)
    whole = np.rint(y) == y
    odd = whole & (2.0 * np.rint(0.5 * y) != y)
    result = np.where(odd, np.copysign(result, x), result)
    result = np.where((x < 0.0) & finite & ~whole, math.nan, result)
    return np.where((x == 1.0) | (y == 0.0), 1.0, result)


def power(x: Values, y: Values) -> Values:
    log_high, log_low = _short_log(x)
    y_high = leading_bits(y, 18)
    high, low = y_high * log_high, (y - y_high) * log_high + y * log_low  # high is exact
    n = np.rint((high + low) * LOG2_E)
    usual = exp_near_zero((high - n * LN2_HIGH) + (low - n * LN2_LOW)) * power_of_two(n)
    # Whole powers take the long way, which makes 3^2 exactly 9.
    is_usual_power = (abs(y) < _LARGEST_USUAL_POWER) & (np.rint(y) != y)
    is_usual = is_usual_power & is_ordinary(x) & (abs(n) < 1022.0)
    return where_rarely(~is_usual, _any_power, (x, y), usual)


def cbrt(x: Values) -> Values:
    size = abs(x)
    m, e = decompose(size)
    n = np.rint(e * (1 / 3))
    spare = e - 3.0 * n  # -1, 0 or 1
    spare_root = np.where(spare < 0.0, 0.7937005, np.where(spare > 0.0, 1.259921, 1.0))
    guess = leading_bits(polynomial(m, _ROUGH_CBRT) * spare_root, 17)
    cube = guess * guess * guess  # exact
    miss = (m * power_of_two(spare) - cube) / cube
    root = guess + guess * miss * polynomial(miss, (1 / 3, -1 / 9, 5 / 81))  # binomial series
    return np.where((size > 0.0) & (size < math.inf), np.copysign(root * power_of_two(n), x), x)


def _extreme_hypot(x: Values, y: Values) -> Values:
    factor = np.where(abs(x) + abs(y) > 1.0, 2.0**-600, 2.0**600)
    a, b = x * factor, y * factor
    infinite = (abs(x) == math.inf) | (abs(y) == math.inf)  # even beside a NaN
    return np.where(infinite, math.inf, np.sqrt(a * a + b * b) / factor)


def hypot(x: Values, y: Values) -> Values:
    square = x * x + y * y
    in_range = (square > 2.0**-960) & (square < math.inf)
    return where_rarely(~in_range, _extreme_hypot, (x, y), np.sqrt(square))

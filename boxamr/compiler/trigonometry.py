"""Circular functions, from |x| = n pi / 2 + r with |r| <= pi / 4, and their inverses."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial

import numpy as np

from boxamr.compiler.precision import exact_sum, pair_product, polynomial, split_constant
from boxamr.compiler.primitives import Values, exponent, lookup, power_of_two, where_rarely


def _pi(bits: int) -> Fraction:
    """Euler's series: pi / 2 = 1 + 1/3 + (1 2)/(3 5) + ..."""
    total, term, k = 0, 2 << bits, 0
    while term:
        total, k = total + term, k + 1
        term = term * k // (2 * k + 1)
    return Fraction(total, 1 << bits)


_PI = _pi(1250)
_HALF_PI_PARTS = split_constant(_PI / 2, 26, 53)
_HALF_PI_HIGH, _HALF_PI_LOW = split_constant(_PI / 2, 49)  # small multiples of the first are exact

_BASE = 2.0**24
_LEADING_ZEROS = 5
_TWO_OVER_PI_DIGITS = (0.0,) * _LEADING_ZEROS + tuple(
    float(math.floor(2 / _PI * 2 ** (24 * place)) % 2**24) for place in range(1, 49)
)

# Minimax fits in powers of r^2. First (sin(r) / r - 1) / r^2, for |r| <= pi / 4:
_SIN_TAIL = (
    -0.16666666666666632,
    0.008333333333322486,
    -0.00019841269829853355,
    2.7557313705051127e-06,
    -2.5050759885833266e-08,
    1.589688619863277e-10,
)
# (cos(r) - 1) / r^2
_COS_TAIL = (
    -0.49999999999999484,
    0.041666666666503545,
    -0.0013888888871745203,
    2.4801579020698645e-05,
    -2.755529680481104e-07,
    2.0633605281909443e-09,
)
# (1 - r cot r) / r^2
_COT_TAIL = (
    0.3333333333333344,
    0.022222222222151825,
    0.0021164021179643396,
    0.00021164019466343397,
    2.137790331448648e-05,
    2.1640195896387198e-06,
    2.2012961604159526e-07,
    2.1042645063949645e-08,
    3.097268005075143e-09,
)
# (arctan(r) / r - 1) / r^2, for |r| <= 1 / 2
_ARCTAN_TAIL = (
    -0.33333333333332993,
    0.19999999999905677,
    -0.14285714276592543,
    0.11111110667935846,
    -0.09090896438404546,
    0.07692076754421621,
    -0.06663837937474063,
    0.058584735915993134,
    -0.05122741917003813,
    0.04188468754176171,
    -0.027465032780175008,
    0.010136986925009885,
)
# (arcsin(r) / r - 1) / r^2
_ARCSIN_TAIL = (
    0.16666666666665383,
    0.07500000000342946,
    0.04464285682354488,
    0.03038195932906773,
    0.02237175357072403,
    0.01735977043663969,
    0.013884604776718195,
    0.012173239620639022,
    0.006511018452291877,
    0.01957347028991116,
    -0.016293412177563867,
    0.03195852623187012,
)

_FromParts = Callable[[Values, Values], Values]


def _modulo_four(x: Values) -> Values:
    return x - 4.0 * np.floor(0.25 * x)


def _reduce_exactly(size: Values) -> tuple[Values, Values]:
    """n modulo 4, and r, for any size above 2^-24 (Payne and Hanek, 1983).

    This is long multiplication by 2 / pi in base 2^24, in which each column's sum is exact. Columns
    above the units hold whole turns. Seven suffice, as no double has |r| below 2^-62.
    """
    place = np.floor(exponent(size) / 24.0)
    rest, digits = size * power_of_two(-24.0 * place), []
    for _ in range(4):
        digits.append(np.floor(rest))
        rest = (rest - digits[-1]) * _BASE
    window = {
        k: lookup(_TWO_OVER_PI_DIGITS, place + (_LEADING_ZEROS - 1.0 + k)) for k in range(-3, 7)
    }
    columns = []
    for k in range(7):
        first, *others = (digit * window[k - i] for i, digit in enumerate(digits))
        columns.append(sum(others, first) * _BASE**-k)
    quarters = _modulo_four(_modulo_four(columns[0]) + columns[1]) + columns[2]
    n = np.rint(quarters + columns[3])
    high, low = exact_sum(quarters - n, columns[3])
    for column in columns[4:]:
        high, error = exact_sum(high, column)
        low = low + error
    high, low = pair_product((high, low), (_HALF_PI_HIGH, _HALF_PI_LOW))
    return n, high + low


def _after_exact_reduction(from_parts: _FromParts, size: Values) -> Values:
    return from_parts(*_reduce_exactly(size))


def _periodic(from_parts: _FromParts, size: Values) -> Values:
    n = np.rint(size * float(2 / _PI))
    first, second, third = _HALF_PI_PARTS
    r = size - n * first - n * second - n * third
    # For n below 2^26 only the last term rounds, which is harmless unless r has cancelled.
    # One test finds both that and a larger n.
    doubtful = abs(r) < size * 2.0**-26
    carefully = partial(_after_exact_reduction, from_parts)
    return where_rarely(doubtful, carefully, (size,), from_parts(n, r))


def _sine(n: Values, r: Values) -> Values:
    half = 0.5 * n
    half_turns = np.floor(half)
    even = half == half_turns
    coefficients = [np.where(even, *both) for both in zip(_SIN_TAIL, _COS_TAIL, strict=True)]
    lead, square = np.where(even, r, 1.0), r * r
    value = lead + lead * square * polynomial(square, coefficients)
    turns = 0.5 * half_turns
    return np.where(turns == np.floor(turns), value, -value)


def _cosine(n: Values, r: Values) -> Values:
    return _sine(n + 1.0, r)


def _tangent(n: Values, r: Values) -> Values:
    half, square = 0.5 * n, r * r
    even = half == np.floor(half)
    deficit = square * polynomial(square, _COT_TAIL)
    # tan r = r + r deficit / (1 - deficit), and -cot r = -1 / r + deficit / r
    quotient = np.where(even, r * deficit, deficit - 1.0) / np.where(even, 1.0 - deficit, r)
    return np.where(even, r + quotient, quotient)


def sin(x: Values) -> Values:
    return np.copysign(1.0, x) * _periodic(_sine, abs(x))


def cos(x: Values) -> Values:
    return _periodic(_cosine, abs(x))


def tan(x: Values) -> Values:
    return np.copysign(1.0, x) * _periodic(_tangent, abs(x))


def _add_right_angles(count: Values, lead: Values, tail: Values) -> Values:
    return (count * _HALF_PI_HIGH + lead) + (count * _HALF_PI_LOW + tail)


def _arcsin_parts(x: Values) -> tuple[Values, Values, Values]:
    """Whether |x| <= 1 / 2, and as lead + tail either arcsin x or else arccos |x|."""
    size = abs(x)
    central = size <= 0.5
    gap = 1.0 - size  # arccos |x| = 2 arcsin sqrt(gap / 2)
    square = np.where(central, x * x, 0.5 * gap)
    lead = np.where(central, x, np.sqrt(gap + gap))
    return central, lead, lead * square * polynomial(square, _ARCSIN_TAIL)


def arcsin(x: Values) -> Values:
    central, lead, tail = _arcsin_parts(x)
    complement = (_HALF_PI_HIGH - lead) + (_HALF_PI_LOW - tail)
    return np.copysign(np.where(central, lead + tail, complement), x)


def arccos(x: Values) -> Values:
    central, lead, tail = _arcsin_parts(x)
    count = np.where(central, 1.0, 2.0)
    return np.where(x > 0.5, lead + tail, _add_right_angles(count, -lead, -tail))


def _reduce_slope(rise: Values, run: Values) -> tuple[Values, Values]:
    """The angle of (run, rise), both >= 0, as a number of right angles plus arctan r."""
    flat, steep = rise + rise <= run, run + run < rise
    count = np.where(flat, 0.0, np.where(steep, 1.0, 0.5))
    above = np.where(flat, rise, np.where(steep, -run, rise - run))
    below = np.where(flat, run, np.where(steep, rise, rise + run))
    return count, above / below


def _angle(count: Values, r: Values) -> Values:
    square = r * r
    return _add_right_angles(count, r, r * square * polynomial(square, _ARCTAN_TAIL))


def arctan(x: Values) -> Values:
    return np.copysign(_angle(*_reduce_slope(abs(x), 1.0)), x)


def _upper_angle(rise: Values, run: Values, side: Values) -> Values:
    count, r = _reduce_slope(rise, run)
    return _angle(np.where(side < 0.0, 2.0 - count, count), side * r)


def _huge_upper_angle(rise: Values, run: Values, side: Values) -> Values:
    diagonal = rise == run  # two infinities, too
    rise, run = np.where(diagonal, 1.0, 0.25 * rise), np.where(diagonal, 1.0, 0.25 * run)
    return _upper_angle(rise, run, side)


def arctan2(y: Values, x: Values) -> Values:
    rise, run, side = abs(y), abs(x), np.copysign(1.0, x)
    total = rise + run
    usual = _upper_angle(rise, np.where(total == 0.0, 1.0, run), side)
    angle = where_rarely(total > 2.0**1022, _huge_upper_angle, (rise, run, side), usual)
    return np.copysign(angle, y)

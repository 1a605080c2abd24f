"""Polynomials, exact sums and products, and scaling: what the elementary functions share.

A pair (high, low) stands for the unrounded sum of two doubles (Dekker, 1971).
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from boxamr.compiler.primitives import Values, exponent, mantissa, power_of_two, where_rarely

Pair: TypeAlias = tuple[Values, Values]

SMALLEST_NORMAL = 2.0**-1022


def split_constant(value: Fraction, *places: int) -> tuple[float, ...]:
    """Parts that add up to `value`: one cut off at each binary place, and then the rest."""
    parts = []
    for place in places:
        part = Fraction(math.floor(value * 2**place), 2**place)
        parts.append(float(part))
        value -= part
    return (*parts, float(value))


def polynomial(x: Values, coefficients: Sequence[Values]) -> Values:
    """Horner's rule. The constant term comes first."""
    total = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


def leading_bits(x: Values, count: int) -> Values:
    """x rounded to `count` significant bits. It overflows for x near the largest double."""
    spread = x * (2.0 ** (53 - count) + 1.0)
    return spread - (spread - x)


def halves(x: Values) -> Pair:
    """x as two numbers of 26 bits, whose products are exact."""
    high = leading_bits(x, 26)
    return high, x - high


def exact_sum(a: Values, b: Values) -> Pair:
    total = a + b
    from_b = total - a
    return total, (a - (total - from_b)) + (b - from_b)


def exact_product(a: Values, b: Values) -> Pair:
    (a_high, a_low), (b_high, b_low) = halves(a), halves(b)
    product = a * b
    return product, (a_high * b_high - product) + a_high * b_low + a_low * b_high + a_low * b_low


def pair_sum(a: Pair, b: Pair) -> Pair:
    high, low = exact_sum(a[0], b[0])
    return high, low + (a[1] + b[1])


def pair_product(a: Pair, b: Pair) -> Pair:
    high, low = exact_product(a[0], b[0])
    return high, low + (a[0] * b[1] + a[1] * b[0])


def decompose(x: Values) -> tuple[Values, Values]:
    """m in [1, 2) and whole e with x = m 2^e, for any finite x > 0, subnormal or not."""
    subnormal = x < SMALLEST_NORMAL
    normal = np.where(subnormal, x * 2.0**54, x)
    return mantissa(normal), exponent(normal) - np.where(subnormal, 54.0, 0.0)


def scale_far(x: Values, n: Values) -> Values:
    """x 2^n for x near 1 and any whole n. Where n is far out of range, x may be garbage."""
    half = np.floor(0.5 * n)
    scaled = x * power_of_two(half) * power_of_two(n - half)
    return np.where(n > 1100.0, math.inf, np.where(n < -1100.0, 0.0, scaled))


def scale(x: Values, n: Values) -> Values:
    """As `scale_far`, but quick where 2^n is a normal number."""
    return where_rarely(abs(n) > 1022.0, scale_far, (x, n), x * power_of_two(n))

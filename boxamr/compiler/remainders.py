"""Exact remainders, and the whole quotients that go with them, with NumPy's bits."""

import math

import numpy as np

from boxamr.compiler.precision import decompose, exact_product, halves, scale_far
from boxamr.compiler.primitives import Values, power_of_two, where_rarely

_WHOLE = 2.0**52  # makes a mantissa a whole number
_SQUARINGS = 5


def _centered(x: Values, modulus: Values) -> Values:
    """The residue nearest to zero, for |x| up to twice the modulus."""
    return x - modulus * np.rint(x / modulus)


def _residue(high: Values, low: Values, modulus: Values) -> Values:
    """The centered residue of a whole high + low of at most modulus^2 / 2. No sum rounds."""
    multiple, multiple_low = exact_product(np.rint(high / modulus), modulus)
    return _centered((high - multiple) + (low - multiple_low), modulus)


def _any_remainder(a: Values, b: Values) -> Values:
    """For a, b >= 0, by whole mantissas: A 2^shift modulo B, with the power by squaring."""
    (a_mantissa, a_exponent), (b_mantissa, b_exponent) = decompose(a), decompose(b)
    modulus, shift = b_mantissa * _WHOLE, a_exponent - b_exponent
    done = np.floor(shift * 2.0**-_SQUARINGS)
    residue = _residue(power_of_two(done), 0.0, modulus)
    for remaining in reversed(range(_SQUARINGS)):
        wanted = np.floor(shift * 2.0**-remaining)
        factor = residue * power_of_two(wanted - 2.0 * done)
        residue, done = _residue(*exact_product(residue, factor), modulus), wanted
    residue = _residue(*exact_product(residue, _centered(a_mantissa * _WHOLE, modulus)), modulus)
    residue = np.where(residue < 0.0, residue + modulus, residue)
    result = np.where(a < b, a, scale_far(residue * (1.0 / _WHOLE), b_exponent))
    return np.where((a < math.inf) & (b > 0.0), result, math.nan)


def fmod(x: Values, y: Values) -> Values:
    a, b = abs(x), abs(y)
    quotient = np.floor(a / b)  # right, or one too large
    b_high, b_low = halves(b)
    rest = (a - quotient * b_high) - quotient * b_low
    usual = np.where(rest < 0.0, rest + b, rest)
    is_exact = (quotient < 2.0**25) & (b < 2.0**990)
    return np.copysign(where_rarely(~is_exact, _any_remainder, (a, b), usual), x)


def _opposes(rest: Values, y: Values) -> Values:
    return rest * np.copysign(1.0, y) < 0.0


def remainder(x: Values, y: Values) -> Values:
    rest = fmod(x, y)
    return np.copysign(np.where(_opposes(rest, y), rest + y, rest), y)


def floor_divide(x: Values, y: Values) -> Values:
    rest, ratio = fmod(x, y), x / y
    nearly_whole = (x - rest) / y - np.where(_opposes(rest, y), 1.0, 0.0)
    whole = np.floor(nearly_whole)
    whole = np.where(nearly_whole - whole > 0.5, whole + 1.0, whole)
    return np.where(y == 0.0, ratio, np.copysign(whole, ratio))

"""The expansions against the C library's long doubles, and against NumPy in the special cases."""

import math
import operator
from fractions import Fraction

import numpy as np
import pytest

from boxamr.compiler.elementary import EXPANSIONS
from boxamr.compiler.primitives import exponent, lookup, mantissa, power_of_two, where_rarely

EXACT = [np.fmod, np.remainder, np.floor_divide]
ROUNDED = [ufunc for ufunc in EXPANSIONS if ufunc not in EXACT]
LARGEST = np.finfo(float).max
SIZES = [0, 5e-324, 1e-310, 2.0**-1022, 1e-200, 0.5, 1 - 2.0**-53, 1, 1 + 2.0**-52, 2, 2.5, 3, 710]
SIZES += [746, 1075, 2.0**52 + 1, 2.0**53, 1e200, 2.0**1023, LARGEST, np.inf, np.nan]
SPECIAL = np.array([sign * float(size) for size in SIZES for sign in (1, -1)])

needs_long_double = pytest.mark.skipif(
    np.finfo(np.longdouble).nmant < 63, reason="long double is no wider than double"
)


def each(ufuncs):
    return pytest.mark.parametrize("ufunc", ufuncs, ids=lambda ufunc: ufunc.__name__)


@pytest.fixture(autouse=True)
def _quiet_arithmetic():
    with np.errstate(all="ignore"):
        yield


def samples(rng, count):
    """Every binade, the usual sizes, and the surroundings of 1 and of the ends of the range."""
    sizes = [
        rng.integers(0, 0x7FF << 52, count).view(float),
        rng.integers(0, 1 << 52, count).view(float) * 2.0 ** -rng.integers(-3, 52, count),
        LARGEST * rng.random(count),
        2.0 ** rng.uniform(-60, 60, count),
        1 + rng.uniform(-1, 1, count) * 2.0 ** rng.uniform(-53, 0, count),
        rng.uniform(700, 750, count),
        rng.uniform(1015, 1080, count),
        *(top * rng.random(count) for top in (0.5, 1, 2, 8, 40, 700)),
    ]
    return np.concatenate(sizes) * rng.choice([-1, 1], count * len(sizes))


def arguments(ufunc, count=2000, seed=1):
    rng = np.random.default_rng(seed)
    x = samples(rng, count)
    if ufunc.nin == 1:
        return (x,)
    partners = [samples(rng, count), rng.permutation(x), x * rng.uniform(-3, 3, x.size)]
    if ufunc is np.power:
        in_range = rng.uniform(-750, 712, x.size) / np.log(abs(x))
        partners += [in_range, np.rint(in_range), rng.uniform(-9, 9, x.size)]
    if ufunc in EXACT:
        partners += [x / np.rint(2.0 ** rng.uniform(0, bits, x.size)) for bits in (28, 60)]
    return np.tile(x, len(partners)), np.concatenate(partners)


def special_arguments(ufunc):
    return [grid.ravel() for grid in np.meshgrid(*[SPECIAL] * ufunc.nin)]


def ulps(ufunc, *args):
    """The errors in units of the last place. A wrong NaN or infinity gives NaN or infinity."""
    found = EXPANSIONS[ufunc](*args)
    exact = ufunc(*(arg.astype(np.longdouble) for arg in args))
    rounded = exact.astype(float)
    unit = np.maximum(np.ldexp(np.longdouble(1), np.frexp(exact)[1] - 53), 5e-324)
    agreed = (np.isinf(found) & (found == rounded)) | (np.isnan(found) & np.isnan(rounded))
    return np.where(agreed, 0, abs(found - exact) / unit)


def assert_same_bits(found, expected):
    def bits(values):
        return np.where(np.isnan(values), np.nan, values).view(np.int64)

    np.testing.assert_array_equal(bits(found), bits(expected))


@needs_long_double
@each(ROUNDED)
def test_accuracy_over_the_whole_range(ufunc):
    assert ulps(ufunc, *arguments(ufunc)).max() < 2.5
    assert ulps(ufunc, *special_arguments(ufunc)).max() < 2.5


@each(ROUNDED)
def test_zeros_infinities_and_nan_are_numpys(ufunc):
    args = special_arguments(ufunc)
    found, expected = EXPANSIONS[ufunc](*args), ufunc(*args)
    special = (expected == 0) | ~np.isfinite(expected) | ~np.isfinite(found)
    special |= np.any([(arg == 0) | ~np.isfinite(arg) for arg in args], axis=0)
    assert_same_bits(found[special], expected[special])


@each(EXACT)
def test_remainders_have_numpys_bits(ufunc):
    for args in arguments(ufunc, 300), special_arguments(ufunc):
        assert_same_bits(EXPANSIONS[ufunc](*args), ufunc(*args))


@needs_long_double
@each([np.sin, np.cos, np.tan])
def test_near_multiples_of_a_right_angle(ufunc):
    counts = np.concatenate([np.arange(1, 3000), np.rint(2.0 ** np.linspace(11, 60, 3000))])
    nearest = (counts * np.arccos(np.longdouble(0))).astype(float)
    nearest_of_all = math.ldexp(6381956970095103, 797)
    x = np.outer(np.append(nearest, nearest_of_all), [1, 1 + 2e-16, 1 + 1e-12, 1 + 2e-8])
    assert ulps(ufunc, x).max() < 2.5


@each([np.sin, np.tan, np.arcsin, np.arctan, np.sinh, np.tanh, np.arcsinh, np.arctanh, np.cbrt])
def test_odd_to_the_bit(ufunc):
    (x,) = arguments(ufunc, 300)
    assert_same_bits(EXPANSIONS[ufunc](-x), -EXPANSIONS[ufunc](x))


@each([np.cos, np.cosh])
def test_even_to_the_bit(ufunc):
    (x,) = arguments(ufunc, 300)
    assert_same_bits(EXPANSIONS[ufunc](-x), EXPANSIONS[ufunc](x))


@each([np.sin, np.cos, np.tanh])
def test_never_beyond_one(ufunc):
    x = np.add.outer(np.arange(30) * np.pi / 2, np.linspace(-1e-7, 1e-7, 501))
    assert abs(EXPANSIONS[ufunc](x)).max() == 1


def test_representable_powers_are_exact():
    cases = [(x, y) for x in range(-300, 300) for y in range(54) if abs(x**y) < 2**53]
    x, y = np.array(cases, float).T
    expected = [float(Fraction(base, 8) ** power) for base, power in cases]
    assert_same_bits(EXPANSIONS[np.power](x / 8, y), expected)


def test_whole_logarithms_and_roots_are_exact():
    n = np.arange(-1074, 1024)
    assert_same_bits(EXPANSIONS[np.exp2](1.0 * n), np.ldexp(1.0, n))
    assert_same_bits(EXPANSIONS[np.power](np.full(n.size, 0.5), -1.0 * n), np.ldexp(1.0, n))
    assert_same_bits(EXPANSIONS[np.log2](np.ldexp(1.0, n)), 1.0 * n)
    n = np.arange(-307, 309)
    assert_same_bits(EXPANSIONS[np.log10](np.array([float(f"1e{k}") for k in n])), 1.0 * n)
    n = np.arange(-20000, 20000)
    assert_same_bits(EXPANSIONS[np.cbrt](1.0 * n**3), 1.0 * n)


def test_primitives_on_real_arrays():
    n = np.arange(-1022, 1024)
    assert_same_bits(power_of_two(1.0 * n), np.ldexp(1.0, n))
    x = np.array([-12.0, 0.75, 0.0, 2.0**-1023, np.inf])
    assert exponent(x).tolist() == [3, -1, -1023, -1023, 1024]
    assert mantissa(x).tolist() == [1.5, 1.5, 1, 1.5, 1]
    assert lookup((5.0, 6.0, 7.0), np.array([-3, 1, np.inf, np.nan])).tolist() == [5, 6, 7, 5]
    assert where_rarely(x < 0, operator.neg, (x,), 1.0).tolist() == [12, 1, 1, 1, 1]
    assert where_rarely(False, pytest.fail, (x,), 1.0).tolist() == [1] * 5


class Opaque(np.lib.mixins.NDArrayOperatorsMixin):
    """An array that shows no values, and allows only what a symbolic one does."""

    ALLOWED = {np.add, np.subtract, np.multiply, np.divide, np.negative, np.sqrt, np.absolute}
    ALLOWED |= {np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal}
    ALLOWED |= {np.bitwise_and, np.bitwise_or, np.invert, np.floor, np.rint, np.copysign}
    ALLOWED |= {np.where, power_of_two, exponent, mantissa, lookup}

    def __init__(self, values):
        self.values = values

    def __bool__(self):
        raise TypeError("A branch on a value")

    def __array_ufunc__(self, ufunc, method, *args):
        return self.__array_function__(ufunc, (), args, {})

    def __array_function__(self, function, types, args, kwargs):
        if function is where_rarely:
            mask, rare, rare_arguments, otherwise = args
            return np.where(mask, rare(*rare_arguments), otherwise)
        assert function in self.ALLOWED
        assert all(type(arg) in (Opaque, float, tuple) for arg in args)
        return Opaque(function(*(getattr(arg, "values", arg) for arg in args)))


@each(EXPANSIONS)
def test_symbolic_arrays_take_the_same_steps(ufunc):
    args = arguments(ufunc, 20)
    assert_same_bits(EXPANSIONS[ufunc](*map(Opaque, args)).values, EXPANSIONS[ufunc](*args))

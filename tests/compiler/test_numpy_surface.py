"""What NumPy users write means the same on symbolic arrays."""

import itertools

import numpy as np
import pytest

from boxamr.compiler import Trace
from boxamr.compiler.elementary import EXPANSIONS
from support.compiled import SHAPES, SPECIAL, TARGETS, check, random_buffer

KNOTS, VALUES = [-2, -1, -0.3, 0.5, 0.5, 1, 3], [1, -0.0, 4, 2, 7, np.inf, np.inf]
EXPONENTS = [2, 0.5, -1, 1, 0]


def check_pairs(formulas, ulps=0, targets=TARGETS):
    """On all pairs of special values, and on random ones."""
    rng, pairs = np.random.default_rng(1), list(itertools.product(SPECIAL, repeat=2))
    count = len(formulas(*np.ones((2, 1))))
    u, out = (random_buffer(rng, [(301,)], n, 0) for n in (2, count))
    u.values.reshape(2, -1)[:, : len(pairs)] = np.transpose(pairs)

    def function(u, out):
        for n, value in enumerate(formulas(u[:, 0], u[:, 1])):
            out[:, n] = value

    check(function, 1, {"u": u, "out": out}, targets, ulps)


def test_arithmetic_and_comparisons():
    check_pairs(lambda a, b: [
        a + b, a - b, a * b, a / b, -a, +a, abs(a), 1 - a, 3 / a, a / 4, a / 3, a // b, a % b,
        a < b, a <= b, a > b, a >= b, a == b, a != b, np.maximum(a, b), np.minimum(a, b),
        np.maximum(a, 0), np.minimum(0, a), np.sign(a), np.sqrt(a), np.square(a), np.floor(a),
        np.ceil(a), np.rint(a), np.trunc(a), np.round(a), np.fmod(a, b), np.reciprocal(a),
        np.copysign(a, np.nan_to_num(b)), np.isnan(a), np.isinf(a), np.isfinite(a),
        np.heaviside(a, b), np.fmax(a, 1), np.fmin(1, a), np.deg2rad(a), np.rad2deg(a),
        np.clip(a, 0, 1), np.clip(a, -b, b), a.clip(min=0), np.clip(a, None, b), a.clip(-1, -0.0),
        a**2, a**0.5, a**-1, a**1, a**0, *(a**n for n in EXPONENTS),
        np.divide(a, b, out=np.zeros_like(a), where=b > 0),
        np.polyval([2, -1, 0.5], a), np.isclose(a, b, 0.3), np.round(np.clip(a, -9, 9), 2),
        np.select([a > 1, b > 1], [a, 2], default=b),
    ])  # fmt: skip


def test_truth_values_have_their_own_arithmetic():
    def formulas(a, b):
        p, q = a > 0, b > 0
        return [
            p + q, p * q, p & q, p | q, p ^ q, ~p, p == q, p < q, p + 1, p * -1, 1 - p, p * a,
            p / 2, sum([p, q]), p.astype(float) + q, p.astype(int) - q, np.maximum(p, q), abs(p),
            np.logical_and(a, b), np.logical_or(a, p), np.logical_not(a), np.logical_xor(p, b),
            np.where(a, 1, 0), np.where(p, q, True) + q, np.where(p, q, 0.5), p & True, -(p + 0),
            np.clip(np.nan_to_num(a), -9, 9).astype(int), a.astype(bool), np.ones_like(p) + p,
            np.stack([p, q]).sum(axis=0), np.stack([a, b]).all(axis=0),
        ]  # fmt: skip

    check_pairs(formulas)


def test_tables():
    check_pairs(lambda a, b: [
        np.interp(a, KNOTS, VALUES), np.interp(a, [0, 1], [3, 5], left=-1, right=9),
        np.interp(b, [0.5], [4]), np.interp(a, np.linspace(-2, 2, 64), np.sin(np.arange(64))),
        np.interp(a, np.linspace(-1, 1.2, 300) ** 3, np.cos(np.arange(300))),
        np.interp(b, np.linspace(-1, 2, 97) + np.sin(np.arange(97)) / 70, np.arange(97.0) ** 2),
    ])  # fmt: skip


def test_elementary_functions_are_close_and_the_same_at_each_width():
    def formulas(a, b):
        with np.errstate(all="ignore"):
            values = [ufunc(*(a, b)[: ufunc.nin]) for ufunc in EXPANSIONS]
            return [
                *values,
                a**3,
                a**4,
                a**-2,
                abs(a) ** 1.4,
                abs(a) ** EXPONENTS[1:][0] ** 3,
                2**a,
            ]

    check_pairs(formulas, ulps=6, targets=[TARGETS[0], TARGETS[-1]])


def fields_together(u, out):
    rho, mx, my = np.moveaxis(u, -1, 0)
    out[..., :3] = np.stack([rho, mx * my, -my], axis=-1) / rho[..., None] * [1, 2.5, -1]
    out[..., 3] = (u**2).sum(axis=-1) + u.prod(axis=-1) - u.max(axis=-1) * u[..., ::-2].mean(-1)
    out.T[4] = np.linalg.norm(np.concatenate([u[..., :1], u[..., 2:]], -1), axis=-1).T
    out[..., 5] = sum(a * b for a, b in zip(u.T, np.array([3, 4, 5]), strict=True)).T


def views_write_through(u, out):
    first = u[..., 0]
    before = first.copy()
    first[1:-1, :] += np.diff(first, 2, axis=0)
    u[:, 1:, 1:] *= u[:, :-1, :2]
    np.swapaxes(u, 0, 1)[2:, :, 2] = 7
    out[..., 0] = first - before
    out[..., 1:4] = np.where(u > 0, u, np.full_like(u, 3))


def partial_assignments(u, out):
    flux = np.zeros_like(u)
    flux[1:] = u[1:] - u[:-1]
    flux[:, :-2, 1] -= u[:, 2:, 0]
    out[..., :3] = flux
    out[1:-1, :, 3:] = flux[2:] - flux[:-2]


def masks(u, out):
    u[u > 1] = 1
    out[u[..., 0] < 0] = np.arange(6)
    out[u[..., 1] < 0, 2] = -4
    out[..., 5][np.isnan(u).any(axis=-1)] = 0
    np.copyto(out[..., 0], u[..., 2], where=u[..., 2] > 0)


def selections(u, out):
    a, b = u[..., 0], u[..., 1]
    wet = a > 0
    out[..., 0][wet] = b[wet] / np.sqrt(a[wet]) + np.where(b[wet] > 0, 1, np.clip(a[wet], 0, 1))
    chosen = a[a > 0]
    a[~wet] *= 2
    chosen += 1
    out[..., 1][wet] = chosen
    u[u < -1] = -u[u < -1]


def matrices(u, out):
    """On whole numbers, since NumPy's library may round in another order."""
    whole = np.floor(4 * np.clip(np.nan_to_num(u), -9, 9)) + 99
    out[..., :2] = whole @ np.array([[1, 2, 3], [4, 5, 6.0]]).T
    out[..., 2] = np.dot(whole, [1, 2, 5]) * isinstance(u, np.ndarray)


def smaller_than_the_box(u, out):
    out[2:-1, 1:-2, :3] = u[3:, 3:] / u[:-3, :-3]
    out[1:, :, 4] = u[:-1, :, 0]


@pytest.mark.parametrize(
    "function",
    [
        fields_together,
        views_write_through,
        partial_assignments,
        masks,
        selections,
        matrices,
        smaller_than_the_box,
    ],
)
@pytest.mark.parametrize("ghosts", [0, 1])
def test_indexing(function, ghosts):
    rng = np.random.default_rng(2)
    shapes = SHAPES[2][:: 1 - 2 * ghosts]
    u, out = (random_buffer(rng, shapes, n, ghosts, special=0.05) for n in (3, 6))
    check(function, 2, {"u": u, "out": out}, TARGETS[1:2] or TARGETS)


@pytest.mark.parametrize(
    "mistake",
    [
        lambda u: u[1:] + u,
        lambda u: u[..., 0] * u[..., 0].T,
        lambda u: u * [1, 2],
        lambda u: u * u[..., 0],
        lambda u: u[..., 3],
        lambda u: u[:, :, 0, 0],
        lambda u: u[1:].__setitem__(..., u),
        lambda u: u[..., :1].__iadd__(u),
        lambda u: u.__setitem__(u[1:] > 0, 0),
        lambda u: np.stack([u, u[1:]]),
        lambda u: np.broadcast_to(u[..., :1], u.shape).__iadd__(1),
        lambda u: (u > 0) - (u > 1),
        lambda u: -(u > 0),
        lambda u: u & u,
        lambda u: (u > 0).__iadd__(u),
        lambda u: np.interp(u, [0, 1], [0, 1, 2]),
    ],
)
def test_mistakes_raise_as_in_numpy(mistake):
    with pytest.raises((ValueError, IndexError, TypeError)) as real:
        mistake(np.ones((5, 7, 3)))
    kind = next(k for k in (ValueError, IndexError, TypeError) if isinstance(real.value, k))
    with pytest.raises(kind):
        mistake(Trace(2).field("u", 3).window())

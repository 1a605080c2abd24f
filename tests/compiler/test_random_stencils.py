"""Seeded random programs give NumPy's bits, on odd boxes and at every width of vector."""

import operator
import random

import numpy as np
import pytest

from support.compiled import SHAPES, SPECIAL, TARGETS, check, random_buffer

GHOSTS = 3
OPERATIONS = [
    operator.add,
    operator.sub,
    operator.mul,
    operator.truediv,
    np.maximum,
    np.minimum,
    lambda a, b: np.sqrt(abs(a)) - b,
    lambda a, b: np.where(a < b, a, -b),
    lambda a, b: np.where(a * b > 0, np.copysign(np.minimum(abs(a), abs(b)), a), 0),
    lambda a, b: np.where(a >= 0, np.maximum(np.minimum(b, a), np.maximum(a, b)), b),
    lambda a, b: np.floor(a) + np.sign(b),
    lambda a, b: (np.isfinite(a) & ~(a >= b)) * b,
    lambda a, b: a**2 / 4 + b**-1,
]


def cut(array, extra, wanted, rng):
    """A random part of an array, given how much longer than the box each is."""
    starts = [rng.randint(0, have - want) for have, want in zip(extra, wanted, strict=True)]
    ends = np.add(starts, wanted) - extra
    return array[tuple(slice(a, int(b) or None) for a, b in zip(starts, ends, strict=True))]


def program(seed, dim):
    def run(u, out, tags, dt):
        rng, whole = random.Random(seed), [2 * GHOSTS] * dim
        pool = [(u[..., n], whole) for n in range(2)]
        for _ in range(rng.randint(3, 25)):
            pair = [rng.choice(pool[-4:]), rng.choice(pool)]
            extra = [
                max(min(e) - (rng.random() < 0.2), 0)
                for e in zip(pair[0][1], pair[1][1], strict=True)
            ]
            a, b = (cut(*each, extra, rng) for each in pair)
            choice = rng.random()
            if choice < 0.15:
                target, size = rng.choice(pool)
                if all(map(operator.ge, size, extra)):
                    cut(target, size, extra, rng)[...] = a * dt - b
            elif choice < 0.25:
                pool.append((rng.choice(OPERATIONS[:6])(a, rng.choice(SPECIAL[:6])), extra))
            elif choice < 0.35:
                shifted = cut(pair[0][0] * dt / 3 > 0.1, pair[0][1], extra, rng)
                pool.append((np.where(shifted, b, a), extra))
            else:
                pool.append((rng.choice(OPERATIONS)(a, b), extra))
        for n in range(2):
            array, size = pool[-1 - n]
            extra = [rng.randint(0, min(e, 2)) for e in size]
            cut(out[..., n], [2] * dim, extra, rng)[...] = cut(array, size, extra, rng)
        tags[..., 0] |= cut(*pool[-1], [0] * dim, rng) > 0.5
        last, other = pool[-1][0], rng.choice(pool)[0]
        return last.max(), np.where(np.isnan(other), 0, other).min() * dt, (other > 3).any()

    return run


@pytest.mark.parametrize("seed", range(36))
def test_a_random_program_has_numpys_bits(seed):
    rng, dim = np.random.default_rng(seed), 1 + seed % 3
    shapes = SHAPES[dim][:: 1 if seed % 2 else -1]
    buffers = {
        "u": random_buffer(rng, shapes, 2, GHOSTS, special=0.1 * (seed % 4 < 2)),
        "out": random_buffer(rng, shapes, 3, 1),
        "tags": random_buffer(rng, shapes, 1, 0, dtype=bool),
    }
    targets = TARGETS if seed < 9 else [TARGETS[seed // 3 % len(TARGETS)]]
    check(program(seed, dim), dim, buffers, targets, dt=0.37)

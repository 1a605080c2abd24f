"""Numbers are obeyed when they change, without a new compilation."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from boxamr.compiler import CodeCache, Step, launch, whole_fabs
from support.compiled import assert_same_bits, check, fab_of, random_buffer, traced


def buffers(dim=2):
    rng = np.random.default_rng(0)
    return {name: random_buffer(rng, [(7, 5)[:dim]], 2, 1) for name in ("u", "out")}


def test_changed_numbers_reuse_the_code():
    given, cache = SimpleNamespace(), CodeCache()

    def function(u, out):
        lower = [u[:-1], u[:, :-1]]
        for axis in range(2):
            out[(slice(None),) * axis + (slice(1, None),)] += given.velocity[axis] * lower[axis]
        out[..., 0] += sum(rate * u[..., 1] for rate in given.velocity)
        out += 2 * u / given.a + given.b * u + given.table["c"] * u * given.vector
        out += np.interp(u, np.arange(len(given.entries)), given.entries) + u**given.exponent

    for a, b, exponent, entries in [
        (2, 2, 2, [1, 2, 4]),
        (3.5, 0, 1, [0, 5, 1, 7]),
        (1, 2, -1, [2] * 3),
    ]:
        vars(given).update(a=a + 0.0, b=b + 0.0, exponent=exponent, entries=entries)
        vars(given).update(velocity=(a * 1.0, b * 1.0), table={"c": b}, vector=np.array([a, 2.0]))
        fields, expected = buffers(), buffers()
        launch(cache, [Step(traced(function, 2, fields), fields)], whole_fabs(fields["u"].fabs))
        function(*(fab_of(data, 0, 2) for data in expected.values()))
        assert_same_bits(fields["out"].values, expected["out"].values)
    assert len(cache) == 1


def test_a_helper_with_numbers_is_computed_once_for_shifted_arrays():
    gas = SimpleNamespace(gamma=1.4)

    def sound(u):
        return np.sqrt(gas.gamma * (gas.gamma - 1) * u[:, 1] / u[:, 0])

    def function(u, out):
        out[1:, 0] = np.maximum(sound(u[1:]), sound(u[:-1]))

    nodes = check(function, 1, buffers(1)).stencil.nodes
    assert [node.op for node in nodes].count("sqrt") == 1


def test_uniform_arithmetic_has_pythons_bits():
    def function(u, out, time, dt):
        out[...] = np.cos(np.pi * time / 2) * u + dt**1.7 - np.where(time > dt, dt, u)
        out += dt * np.array([1, 3]) * np.maximum(time, 1) + np.clip(dt, 0, 0.1) + (dt < 1) * u
        out -= (
            np.sqrt(np.array([dt, time])) * u + np.float64(2) * dt + np.interp(dt, [0, 1], [1, 5])
        )
        return 0.9 * dt / abs(u).max(), np.minimum(u.min() ** 3, time), (u > -9).all(), dt, 4

    def of_each_box(u):
        return np.max(u.max()), np.clip(u.min(), -1, 0), np.where(u.max() > 1, u.min(), 3)

    check(of_each_box, 1, {"u": random_buffer(np.random.default_rng(0), [(2,), (30,)], 1, 0)})
    check(function, 2, buffers(), time=0.7, dt=0.3)


@pytest.mark.parametrize(
    ("use", "alike", "unlike"),
    [
        (lambda time: 2 * time if time > 1 else 0.0, 7.0, 1.0),
        (lambda time: min(time, 3), 2.5, 3.5),
        (lambda time: math.cos(time), 2.0, 2.0000001),
        (lambda time: [5, 6, 7][int(time)] * time, 2.9, 1.9),
        (lambda time: 1 / time if time else 0.0, 4.0, 0.0),
        (lambda time: 1 if np.float64(1) < np.exp(time) else 2, 0.1, -0.1),
    ],
)
def test_a_decision_on_a_uniform_narrows_the_trace(use, alike, unlike):
    def function(u, out, time):
        out[...] = use(time) * u

    fields = buffers()
    kernel, regions = traced(function, 2, fields, time=2.0), whole_fabs(fields["u"].fabs)
    assert kernel.holds_for({"time": alike})
    launch(CodeCache(), [Step(kernel, fields, {"time": alike})], regions)
    assert_same_bits(fields["out"].values, use(alike) * fields["u"].values)
    assert not kernel.holds_for({"time": unlike})
    with pytest.raises(ValueError, match="trace it again"):
        launch(CodeCache(), [Step(kernel, fields, {"time": unlike})], regions)

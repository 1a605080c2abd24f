"""Regions, sequences of kernels, taps, coordinates, and the checks before a launch."""

import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest

import boxamr as bx
from boxamr._kernels.planning import tabulate_taps
from boxamr.compiler import (
    Buffer,
    CodeCache,
    Step,
    Target,
    Temporary,
    Trace,
    evaluate,
    launch,
    whole_fabs,
)  # fmt: skip
from boxamr.compiler.graph import CELLS
from boxamr.compiler.schedule import Schedule
from boxamr.physics.schemes.muscl_hancock import sweep
from boxamr.transfer import FluxTaps
from support.compiled import TARGETS, assert_same_bits, fab_of, fenced, random_buffer, traced


def gas(boxes):
    boxes = bx.BoxArray(boxes)
    state = bx.MultiFab(boxes, bx.DistributionMapping(boxes), 5, 2)
    rng = np.random.default_rng(3)
    for fab in state:
        fab.array[...] = rng.uniform(
            [1, -0.5, -0.5, -0.5, 3], [2, 0.5, 0.5, 0.5, 4], fab.array.shape
        )
    return state


def taps_on_every_layer(state):
    rows = []
    for number, (lo, hi) in enumerate(state.layout.valid):
        for axis in range(3):
            for face in range(lo[axis], hi[axis] + 2):
                ends = np.array([lo, hi])
                ends[:, axis] = face
                rows.append((number, axis, ends))
    numbers, axes, faces = map(np.array, zip(*rows, strict=True))
    return FluxTaps(state.layout, tabulate_taps(state.layout.placement, numbers, axes, faces), 5)


def swept(cells, axis):
    def flux(u, axis, x):
        return u * (u[1 + axis] / u[0])

    def wave_speed(u, axis, x):
        return abs(u[1 + axis] / u[0]) + np.sqrt(u[4])

    return sweep(flux, wave_speed, cells, axis, [], 0.07, True)


def sweep_kernel(axis):
    trace, reach = Trace(3), 2 * np.eye(3, dtype=int)[axis]
    new, fluxes, speed = swept(trace.field("old", 5).window(-reach, reach), axis)
    trace.field("new", 5).window()[...] = new
    trace.tap("u", axis, fluxes, 0.3)
    return trace.finish(speed)


@pytest.mark.parametrize("axes", [(0, 1, 2), (2, 1, 0)])
def test_a_chain_of_sweeps_has_numpys_bits(axes):
    shapes = [(1, 1, 1), (139, 3, 2), (5, 77, 3), (41, 2, 74), (6, 7, 5)]
    old = gas(
        [bx.Box((200 * n, -3, 4), np.add(s, (200 * n - 1, -4, 3))) for n, s in enumerate(shapes)]
    )
    grown = [[2 * (n in axes[done + 1 :]) for n in range(3)] for done in range(3)]
    wanted_taps, wanted = taps_on_every_layer(old), []
    for fab in old:
        u, fluxes, speeds = fab.array, {}, []
        for axis, grow in zip(axes, grown, strict=True):
            u, flux, speed = swept(u, axis)
            fluxes[axis] = flux[tuple(slice(n, -n or None) for n in grow)]
            speeds.append(speed)
        wanted_taps.add(fab.index, [fluxes[axis] for axis in range(3)], 0.3)
        wanted.append((u, speeds))
    regions, kernels = whole_fabs(old.fab_table), [sweep_kernel(axis) for axis in axes]
    for n, target in enumerate([None, *TARGETS]):
        new, taps, between = old.copy(), taps_on_every_layer(old), Temporary(5, 2)
        chain = [Buffer.of(new if n % 2 else old), between, between, Buffer.of(new)]
        steps = [
            Step(kernel, {"old": source, "new": result}, grow=grow, taps={"u": [taps]})
            for kernel, (source, result), grow in zip(kernels, pairwise(chain), grown, strict=True)
        ]
        results = launch(CodeCache(target), steps, regions, n) if n else evaluate(steps, regions)
        for row, (fab, (u, speeds)) in enumerate(zip(new, wanted, strict=True)):
            assert_same_bits(fab.valid, u)
            assert [each[row] for (each,) in results] == speeds
        assert_same_bits(taps.buffer, wanted_taps.buffer)


def test_unsplit_fluxes_reach_the_taps_once_whatever_the_tiles():
    def fluxes_of(u, valid):
        wide = [
            u[tuple(np.s_[1:-1] if n == axis else valid for n in range(3))] for axis in range(3)
        ]
        return [np.diff(1 / wide[0], axis=0), wide[1][:, 1:], np.zeros_like(wide[2][:, :, 1:]) + 2]

    state = gas([bx.Box((0, 0, 0), (150, 12, 20)), bx.Box((200, 0, 0), (202, 80, 1))])
    wanted, trace = taps_on_every_layer(state), Trace(3)
    for fab in state:
        wanted.add(fab.index, fluxes_of(fab.array, np.s_[2:-2]), 0.3)
    for axis, flux in enumerate(fluxes_of(trace.field("u", 5).window(-2, 2), np.s_[2:-2])):
        trace.tap("u", axis, flux, 0.3)
    both = [taps_on_every_layer(state) for _ in range(2)]
    step = Step(trace.finish(), {"u": Buffer.of(state)}, taps={"u": both})
    launch(CodeCache(), [step], whole_fabs(state.fab_table), threads=2)
    for taps in both:
        assert_same_bits(taps.buffer, wanted.buffer)


@pytest.mark.parametrize("target", TARGETS)
def test_coordinates_have_the_geometrys_bits_and_are_worked_on_by_the_line(target):
    domain = bx.Box((-3, 0, 2), (146, 8, 11))
    geometry = bx.Geometry(domain, (0.1, -1, 0), (0.8, 2, 1), periodic=(True, False, True))
    trace, state = Trace(3), gas([domain])

    def formula(x, y, z):
        mirrored = np.where(y < -1, -2 - y, y)
        return np.sqrt(x) / 3 * np.sqrt(mirrored + 2) + (z > 0.5) * x + x * y

    lines = []
    for axis in range(3):
        index = trace.indices(axis, -2, 2) - domain.lo[axis]
        index = index % domain.shape[axis] if geometry.periodic[axis] else index
        lines.append(geometry.lo[axis] + (index + 0.5 * (axis > 0)) * geometry.dx[axis])
    trace.field("u").window(-2, 2)[..., 0] = formula(*lines)
    kernel = trace.finish()
    launch(CodeCache(target), [Step(kernel, {"u": Buffer.of(state)})], whole_fabs(state.fab_table))
    faces = geometry.face_positions(domain.grow(2), 0)[:-1]
    expected = formula(*np.ix_(faces, *geometry.centers(domain.grow(2))[1:]))
    assert_same_bits(next(iter(state)).array[..., 0], expected)
    loops = Schedule(kernel.stencil).loops
    assert [len(loop.slow) for loop in loops if loop.axes == CELLS] == [0]


def test_the_regions_of_a_fab_are_done_in_order():
    data = random_buffer(np.random.default_rng(0), [(5, 3), (9, 4)], 1, 2)
    actual, trace = data._replace(values=fenced(data.values, 1)), Trace(2)
    u = trace.field("u")
    u.window()[...] = 2 * u.window((-1, 0), (-1, 0)) + trace.indices(1)[..., None]
    regions = []
    for row, (_, i, j, _, ni, nj, _) in enumerate(data.fabs):
        for layer in range(2):
            regions.append((row, i + ni + layer, j - 2, 0, 1, nj + 4, 1))
            fab = fab_of(data, row, 2)[..., 0]
            fab[layer - 2] = 2 * fab[layer - 3] + np.arange(j - 2, j + nj + 2)
    launch(CodeCache(), [Step(trace.finish(), {"u": actual})], np.array(regions), threads=4)
    assert_same_bits(actual.values, data.values)


def smoothing(u, out):
    out[1:-1] = u[2:] + u[:-2]


def test_two_fields_may_be_one_buffer():
    data = random_buffer(np.random.default_rng(0), [(2000,)], 1, 1)
    expected, fields = data.values.copy(), {"u": data, "out": data}
    smoothing(expected.copy(), expected)
    launch(CodeCache(), [Step(traced(smoothing, 1, fields), fields)], whole_fabs(data.fabs))
    assert_same_bits(data.values, expected)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda u: u._replace(ghosts=0), "beyond the 0 ghost cells of u"),
        (lambda u: u._replace(values=u.values[:-1]), "outside its buffer"),
        (lambda u: u._replace(fabs=u.fabs[:1]), "does not have"),
        (lambda u: u._replace(components=1), "needs 2 components"),
        (lambda u: u._replace(values=u.values.astype(np.float32)), "float32"),
        (lambda u: u._replace(values=np.repeat(u.values, 2)[::2]), "contiguous"),
        (lambda u: Temporary(2, 1), "earlier step"),
    ],
)
def test_a_launch_that_does_not_fit_changes_nothing(spoil, message):
    rng = np.random.default_rng(0)
    fields = {name: random_buffer(rng, [(4,), (9,)], 2, 1) for name in ("u", "out")}
    kernel, before = traced(smoothing, 1, fields), fields["out"].values.copy()
    steps = [Step(kernel, fields), Step(kernel, fields | {"u": spoil(fields["u"])})]
    with pytest.raises((ValueError, IndexError, TypeError), match=message):
        launch(CodeCache(), steps, whole_fabs(fields["u"].fabs))
    assert_same_bits(fields["out"].values, before)


def test_a_rank_may_have_no_boxes():
    data = random_buffer(np.random.default_rng(0), [(4,)], 1, 0)
    kernel = traced(lambda u: [2 * u.max()], 1, {"u": data})
    empty = data._replace(values=data.values[:0], fabs=data.fabs[:0])
    [(largest,)] = launch(CodeCache(), [Step(kernel, {"u": empty})], whole_fabs(empty.fabs), 2)
    assert largest.shape == (0,)


def test_the_instruction_set_can_be_chosen(monkeypatch):
    monkeypatch.setenv("BOXAMR_SIMD", "baseline")
    assert CodeCache().target == Target("baseline", 2)
    monkeypatch.setenv("BOXAMR_SIMD", "abacus")
    with pytest.raises(bx.InputError, match="abacus"):
        CodeCache()


def test_llvmlite_is_imported_on_first_use():
    script = "import sys, boxamr.compiler as c; c.CodeCache(); sys.exit('llvmlite' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True, timeout=60)

import numpy as np
import pytest

import boxamr as bx
from boxamr.data.plan import ghost_plan
from boxamr.transfer import state_data
from support.cells import scattered
from support.problems import bubble, fingerprint
from support.ranks import on_ranks

RUNS = [{}, {"amr.n_cell": (20, 6, 7), "amr.blocking_factor": 4}, {"hydro.gravity": (0, -1e7)}]


@pytest.mark.parametrize("threads", [2, 3, 7])
@pytest.mark.parametrize("inputs", RUNS, ids=str)
def test_threads_do_not_change_the_bits(inputs, threads):
    runs = [bubble(inputs | {"max_step": 4, "amr.threads": count}) for count in (1, threads)]
    assert [amr.run()["threads"] for amr in runs] == [1, threads]
    assert fingerprint(runs[0]) == fingerprint(runs[1])


def with_short_messages():
    """Every message is longer than the limit, as one of several gigabytes would be."""
    from boxamr.parallel import mpi

    mpi.LONGEST_MESSAGE = 200
    amr = bubble({"max_step": 2, "amr.threads": 2})
    return amr.run()["checksum"], amr.levels[0].new.gather().tolist()


def test_long_messages_go_in_parts():
    amr = bubble({"max_step": 2})
    expected = amr.run()["checksum"], amr.levels[0].new.gather().tolist()
    assert on_ranks(2, with_short_messages) == [expected] * 2


def stages_of_a_fill():
    state_data.STAGED_POINTS = 0
    domain = bx.Box((0,), (31,))
    boxes, geometry = bx.BoxArray(domain).max_size(4), bx.Geometry(domain)
    data = scattered(boxes, np.arange(32.0)[:, None], 1, bx.DistributionMapping(boxes, "hilbert"))
    fabs, seen = list(data), []
    for rows in bx.StateData(data, 0.0, bx.BoundaryConditions(geometry)).fill_ghosts_in_stages(
        data, 0.0
    ):
        seen.append([fab.index for fab in fabs if np.isfinite(fab.array).all()])
        assert all(np.isfinite(fabs[row].array).all() for row in rows)
    return seen


def test_boxes_that_need_no_message_are_ready_before_the_wait():
    assert on_ranks(2, stages_of_a_fill) == [[[0, 1, 2], [0, 1, 2, 3]], [[5, 6, 7], [4, 5, 6, 7]]]


class OneOfMany(bx.Communicator):
    rank, size = 100, 512


def test_a_rank_plans_only_for_its_own_surroundings():
    geometry = bx.Geometry(bx.Box.from_shape([128] * 3))
    coarse_boxes = bx.BoxArray(geometry.domain).max_size(8)
    comm = OneOfMany()
    fine_boxes = coarse_boxes.refine(2).grow(-4)
    coarse, fine = (
        bx.MultiFab(boxes, bx.DistributionMapping(boxes, "hilbert", comm=comm), 1, 2)
        for boxes in (coarse_boxes, fine_boxes)
    )
    assert ghost_plan(coarse.layout, geometry.period).points_sent < 8 * 12**3
    below = bx.StateData(coarse, 0.0, bx.BoundaryConditions(geometry))
    above = bx.StateData(fine, 0.0, bx.BoundaryConditions(geometry.refine(2)), below)
    patches = above._cached_plan(fine.layout, fine.layout, ghosts_only=True)[1].patches
    assert 8 * 6 <= len(patches.valid) <= 64 * 6
    assert len(bx.FluxRegister(coarse, fine, geometry, 2).fine.table) <= 64 * 6


def timer_spread():
    return bubble({"max_step": 2}).run()["timer_spread"]


def test_timers_show_the_spread_over_ranks():
    first, second = on_ranks(2, timer_spread)
    assert first == second
    assert 0 < first["advance"]["min"] < first["advance"]["mean"] < first["advance"]["max"]


def solve_with_one_box_per_level():
    def cosines(x, y):
        return np.cos(2 * np.pi * x) * np.cos(2 * np.pi * y)

    found = []
    for periodic in (False, True):
        geometry = bx.Geometry(bx.Box((0, 0), (15, 15)), periodic=periodic)
        grid = bx.CompositeGrid(geometry, [bx.Box((12, 12), (19, 19))], max_grid_size=16)
        solver, u = (
            bx.EllipticSolver(grid, bx.EllipticOperator(boundary=bx.Neumann())),
            grid.field(),
        )
        with pytest.warns(bx.SolverWarning, match="was subtracted"):
            history = solver.solve(lambda x, y: 8 * np.pi**2 * cosines(x, y) + 1, u)
        assert grid.norm([a - b for a, b in zip(u, grid.field(cosines), strict=True)]) < 0.02
        found += [history, solver.removed_mean, *(data.checksum() for data in u)]
    return found


def test_a_singular_solve_has_the_same_bits_with_ranks_that_own_nothing():
    assert on_ranks(4, solve_with_one_box_per_level) == [solve_with_one_box_per_level()] * 4

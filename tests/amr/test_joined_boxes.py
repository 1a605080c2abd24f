import numpy as np
import pytest

import boxamr as bx
from boxamr.apps.shock_bubble.__main__ import ShockBubble
from boxamr.data.joining import joined_cut
from support.cells import coverage, random_boxes
from support.problems import ADVECTION, BUBBLE, fingerprint
from support.ranks import on_ranks


@pytest.mark.parametrize("shape", [(90,), (40, 30), (18, 12, 14)])
@pytest.mark.parametrize("is_regular", [False, True])
def test_each_rank_keeps_its_cells(shape, is_regular):
    random = np.random.default_rng(len(shape))
    whole = bx.BoxArray(bx.Box.from_shape(shape))
    boxes = whole.max_size(3) if is_regular else random_boxes(random, shape, 4, 0.9)
    owners = (boxes.bounds[:, 0, 0] > 9) * 1 + (random.random(len(boxes)) < 0.05)
    joined = joined_cut(boxes, bx.DistributionMapping(boxes, n_ranks=3, owners=owners))
    assert len(joined.boxes) < len(boxes)
    for rank in range(3):
        before, after = (
            coverage([box for box, owner in zip(*cut, strict=True) if owner == rank], shape)
            for cut in ((boxes, owners), (joined.boxes, joined.mapping.owners))
        )
        assert (before == after).all()


class Meddling(ShockBubble):
    """Its hooks read and write the patches, of the coarser level too, and on one rank alone."""

    scalars = ("dye",)

    def joins_boxes(self):
        return True

    def post_step(self):
        longest = self.inputs.at_level("amr.max_grid_size", self.level)
        if self.amr.comm.rank == 0:
            below = self.amr.levels[max(self.level - 1, 0)]
            assert all(max(fab.box.shape) <= 16 for fab in below.new)
        for patch in self.patches() if self.steps % 3 == 0 else ():
            assert max(patch.shape) <= longest
            patch["rho_dye"] += patch["density"] * (patch.centers[1] > 4)


class Tagging(ShockBubble):
    def tag_cells(self, patch):
        assert max(patch.shape) <= 16
        return patch["mixing"] > 0.1

    @bx.compiled
    def source(self, patch, time):
        return {"eden": 1e3 * patch["eden"] * patch["helium_fraction"]}


class Blob(bx.AmrLevel):
    state = bx.State(["u"], ghosts=2)

    def init_data(self, patch):
        patch["u"] = np.exp(-50 * sum((x - 0.8) ** 2 for x in patch.centers))

    def tag_cells(self, patch):
        return patch["u"] > 0.2


class Law(Blob, bx.ConservationLaw):
    flux = staticmethod(lambda u, axis: u**2 / 2)
    wave_speed = staticmethod(lambda u, axis: abs(u))
    source_term = staticmethod(lambda u: -u)


class Lines(Blob, bx.MethodOfLines):
    def estimate_dt(self):
        return 0.3 * self.geometry.dx[0]

    @bx.compiled
    def fluxes(self, patch, time):
        return [patch.faces("u", axis)[0] for axis in range(self.dim)]


def result(level_class=Meddling, may_join=True):
    kind = type("Level", (level_class,), {} if may_join else {"joins_boxes": lambda _: False})
    is_gas = issubclass(kind, bx.GasLevel)
    amr = bx.Amr(kind, BUBBLE if is_gas else ADVECTION, {"max_step": 6})
    field = amr.levels[0].fields[0]
    while not amr.finished:
        amr.step()
        if amr.steps == 1:
            assert any(lev.latest.joined is not lev.latest for lev in amr.levels) == may_join
        if amr.steps % 2:
            arrays = [fab.valid for fab in amr.levels[0].new]
            amr.sample(field, [(0.5, 0.5)])
            amr.levels[-1].derive(field, ghosts=3)
            for array in arrays:  # which neither of those calls may have cut off
                array *= 1.01
    return fingerprint(amr), amr.integral(field)


@pytest.mark.parametrize("level_class", [Meddling, Tagging, Law, Lines])
def test_joining_changes_nothing_that_users_see(level_class):
    expected = result(level_class, may_join=False)
    assert result(level_class, may_join=True) == expected
    if level_class is Meddling:
        assert on_ranks(3, result) == [expected] * 3


def test_a_step_of_the_subclass_keeps_its_boxes():
    class Own(ShockBubble):
        def advance(self, time, dt):
            assert max(max(box.shape) for box in self.boxes) <= 16
            super().advance(time, dt)

    bx.Amr(Own, BUBBLE).step()


def test_hooks_find_the_ghost_cells_that_the_step_filled():
    def ghosts_of_old(may_join):
        seen = []

        class Peeking(ShockBubble):
            def joins_boxes(self):
                return may_join

            def post_step(self):
                seen.extend(fab.array.tobytes() for fab in self.old)

        bx.Amr(Peeking, BUBBLE, {"max_step": 3}).run()
        return seen

    assert ghosts_of_old(True) == ghosts_of_old(False) != []

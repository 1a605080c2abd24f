"""A level with `compiled` hooks has the bits of the same program in NumPy."""

import math
import os
import sys

import numpy as np
import pytest
from scipy import interpolate, special

import boxamr as bx
from boxamr.apps.double_mach.__main__ import DoubleMach
from boxamr.apps.kelvin_helmholtz.__main__ import KelvinHelmholtz
from boxamr.compiler import CodeCache
from support import APPS
from support.problems import fingerprint
from support.ranks import on_ranks

NUMPY = {"hydro.compile": "off"}
TABLE = [0, 0.5, 1, 2], [0.0, 0.1, 0.4, 0.5]
GAIN = 1.0


def minmod(a, b):
    return np.where(a * b > 0, np.sign(a) * np.minimum(abs(a), abs(b)), 0)


class Reactor(bx.MethodOfLines):
    """Two carried species, which burn on a catalyst that is a second state."""

    state = (bx.State(["fuel", "ash"], ghosts=2), bx.State(["catalyst"], ghosts=1, name="bed"))
    order = 2

    def setup(self):
        self.wind = [0.7, -0.4, 0.3][: self.dim]

    def init_data(self, patch):
        squared = sum((x - 0.4) ** 2 for x in patch.centers)
        return {"fuel": np.maximum(1 - 12 * squared, 0), "catalyst": 1 + patch.centers[0]}

    @bx.compiled
    def fluxes(self, patch, time):
        fluxes = []
        for axis, wind in enumerate(self.wind):
            a, b, c, d = patch.faces(None, axis, 2)
            left, right = b + minmod(b - a, c - b) / 2, c - minmod(c - b, d - c) / 2
            speed = (wind * (1 + time) * patch.face_centers(axis)[0])[..., None]
            fluxes.append(np.where(speed > 0, speed * left, speed * right))
        return fluxes

    @bx.compiled
    def source(self, patch, time):
        burning = np.interp(patch["fuel"], *TABLE) * patch.shifted("catalyst", 0, 1)
        return {"fuel": -burning, "ash": burning}

    @bx.compiled
    def boundary_values(self, patch, axis, side, time):
        if "fuel" in patch and (axis, side) == (0, 1):
            patch["fuel"] = np.clip(time * patch.centers[-1], 0, 0.05)

    @bx.derived
    @bx.compiled
    def twist(self, patch):
        """It reads corners."""
        values = patch.grow(1)["fuel"]
        for axis in range(self.dim):
            values = np.diff(values, 2, axis=axis)
        return abs(values)

    @bx.compiled
    def tag_cells(self, patch):
        return (patch["fuel"] > 0.5 + 0.2 * self.level) | (patch["twist"] > 0.2)

    @bx.compiled
    def signal_rate(self, patch):
        return (2 + patch["fuel"]).max() / min(patch.dx)

    def estimate_dt(self):
        return 0.4 / max(self.for_patches(self.signal_rate), default=1e-300)

    def post_step(self):
        if self.level == 1 and self.amr.steps == 1 and not self.amr.attempt:
            self.reject_step("for the sake of a retry")


SHAPES = {
    "1D": {"amr.n_cell": [26]},
    "2D": {"amr.n_cell": [14, 10], "amr.ref_ratio": [2, 3]},
    "r-z": {"amr.n_cell": [12, 12], "geometry.coord_sys": 1, "hydro.lo_bc": "symmetry wall"},
    "3D": {"amr.n_cell": [7, 6, 5], "amr.max_level": 1},
    "narrow": {"amr.n_cell": [9, 6], "amr.max_level": 1, "amr.max_grid_size": 2},
}


def reactor(shape, *inputs, kind=Reactor):
    dim = len(SHAPES[shape]["amr.n_cell"])
    usual = {
        "geometry.prob_hi": [1] * dim,
        "hydro.lo_bc": ["wall"] * dim,
        "amr.max_level": 2,
        "amr.regrid_int": 2,
        "amr.blocking_factor": 1,
        "amr.max_grid_size": 12,
        "max_step": 5,
    }
    return bx.Amr(kind, usual | SHAPES[shape], *inputs)


def outcome(shape, *inputs):
    amr = reactor(shape, *inputs)
    amr.run()
    return fingerprint(amr), amr.integral("twist")


@pytest.mark.parametrize("shape", SHAPES)
def test_every_hook_gives_numpys_bits(shape):
    amr = reactor(shape)
    assert amr.run()["retries"] == 1
    assert len(amr.levels) > 1
    assert (fingerprint(amr), amr.integral("twist")) == outcome(shape, NUMPY)


@pytest.mark.parametrize("hook", ["fluxes", "source"])
def test_either_hook_of_a_stage_may_lose_its_decorator(hook):
    def plain(self, patch, time):
        return getattr(Reactor, hook)(self, patch, time)

    amr = reactor("2D", kind=type("Mixed", (Reactor,), {hook: plain}))
    amr.run()
    assert fingerprint(amr) == outcome("2D")[0]


def test_the_bits_are_the_same_on_ranks_and_threads_and_after_a_restart():
    serial = outcome("2D", {"amr.check_int": 3})
    assert outcome("2D", {"amr.threads": 2, "amr.max_grid_size": 6}) == serial
    assert on_ranks(3, outcome, "2D", {"amr.restart": "chk00003"}) == [serial] * 3


class Burgers(bx.AmrLevel):
    state = bx.State(["u"], ghosts=1)

    def init_data(self, patch):
        patch["u"] = 1 + np.prod([np.sin(2 * np.pi * x) for x in patch.centers], axis=0)

    def estimate_dt(self):
        return 0.2 * min(self.geometry.dx)

    def tag_cells(self, patch):
        return patch["u"] > 1.5

    def advance(self, time, dt):
        self.fill_patches(time)
        self.for_patches(self.update, dt)

    @bx.compiled
    def update(self, patch, dt):
        fluxes = []
        for axis in range(self.dim):
            left, right = patch.faces("u", axis)
            speed = np.maximum(abs(left), abs(right))
            fluxes.append((left**2 + right**2) / 4 - speed * (right - left) / 2)
        patch.apply_fluxes(fluxes, dt)


def burgers(inputs=(), kind=Burgers):
    usual = {"amr.n_cell": [16, 16], "geometry.prob_hi": [1, 1], "geometry.is_periodic": [1, 1]}
    usual |= {"amr.max_level": 1, "amr.max_grid_size": 8, "max_step": 8}
    return bx.Amr(kind, usual, dict(inputs))


def test_compiled_fluxes_feed_the_registers():
    amr, leaky = burgers(), burgers({"amr.do_reflux": 0})
    total = amr.integral("u")
    assert amr.run()["checksum"] == burgers(NUMPY).run()["checksum"]
    leaky.run()
    assert abs(amr.integral("u") - total) < 1e-14 < 1e-6 < abs(leaky.integral("u") - total)


def test_a_function_is_traced_once_for_all_boxes_and_steps_unless_compiling_is_off(capsys):
    @bx.compiled
    def update(self, patch, dt):
        print("called")
        Burgers.update(self, patch, dt)

    kind, flat = type("Counted", (Burgers,), {"update": update}), {"amr.max_level": 0, "amr.v": 0}
    for inputs, calls in (({}, 1), (NUMPY, 4 * 8)):
        burgers(flat | inputs, kind).run()
        assert capsys.readouterr().out.count("called") == calls


def test_changed_numbers_are_obeyed_without_compiling_again(monkeypatch):
    amr, options = burgers(), {"shift": 1.0}
    level, offset = amr.levels[1], 0.0
    level.scale, level.weights = 1.0, np.array([1.0, 2.0])

    @bx.compiled
    def largest(patch, power):
        u = patch["u"] * level.scale * GAIN + offset + options["shift"] + level.weights[1]
        return (u * power).max()

    for n in (0.5, 1.5, 7.25):
        level.scale, offset, options["shift"], level.weights[1] = n, 2 * n, -n, n * n
        monkeypatch.setitem(globals(), "GAIN", 3 * n)
        assert level.for_patches(largest, n) == [largest(each, n) for each in level.patches()]
    assert len(CodeCache.of(amr)) == 1


@pytest.mark.parametrize(
    "read",
    [
        lambda level: level.time,
        lambda level: level.steps,
        lambda level: level.amr.time,
        lambda level: level.amr.steps,
        lambda level: level.amr.dt,
        lambda level: level.amr.levels[1].time,
        lambda level: level.amr.levels[0].steps,
        lambda level: math.cos(level.time),
        lambda level: interpolate.interp1d([0, 9], [1, 2])(level.time),
        lambda level: np.exp(1j * level.time).real,
        lambda level: isinstance(level.time, float),
        lambda level: float(level.new.max()),
        lambda level: level.boxes.size,
        lambda level: level.amr.tallies["count"],
    ],
)
@pytest.mark.parametrize("number", [0, 1])
def test_what_a_function_reads_of_the_run_is_never_frozen(read, number):
    amr = burgers({"amr.regrid_int": 1})

    @bx.compiled
    def largest(patch):
        return (patch["u"] + read(amr.levels[number])).max()

    for _ in range(3):
        amr.step()
        amr.tally("count", 1)
        level = amr.levels[number]
        assert level.for_patches(largest) == list(map(largest, level.patches()))


@pytest.mark.parametrize(
    "function",
    [
        lambda patch: float(abs(patch["u"]).max()),
        lambda patch: patch["u"].min().item(),
        lambda patch: {"top": patch["u"].max(), "is_wet": (patch["u"] > 1.9).any()},
        lambda patch: [patch["u"].max(), 3],
    ],
)
def test_results_keep_their_form(function):
    level = burgers().levels[0]
    assert level.for_patches(bx.compiled(function)) == level.for_patches(function)


def test_a_reduction_cannot_slip_through_pythons_own_functions():
    def top(patch):
        return float(patch["u"].max())

    level = burgers().levels[0]
    for function in (lambda p: max(top(p), 9), lambda p: math.sqrt(p["u"].max())):
        with pytest.raises(bx.BoxamrError, match="reduction over the box"):
            level.for_patches(bx.compiled(function))


def test_the_decorator_takes_any_callable_and_leaves_it_as_it_is():
    def is_traced(patch):
        return type(patch["u"]) is not np.ndarray

    class Operator:
        __call__ = bx.compiled(lambda self, patch: is_traced(patch))
        static = bx.compiled(staticmethod(is_traced))

        def method(self, patch):
            return is_traced(patch)

    level, operator = burgers().levels[0], Operator()
    for each in (bx.compiled(is_traced), operator, operator.static, bx.compiled(operator.method)):
        assert all(level.for_patches(each))
    assert not any(level.for_patches(is_traced) + level.for_patches(operator.method))


def decides(patch):
    if patch["u"] > 0:
        patch["u"] = 0


def calls_scipy(patch):
    patch["u"] = special.erf(patch["u"])


def centres(patch):
    patch["u"] -= patch["u"].mean()


def indexes(patch):
    patch["u"] = patch.box.lo[0]


@pytest.mark.parametrize(
    ("function", "advice"),
    [
        (decides, "np.where"),
        (calls_scipy, "np.interp"),
        (centres, "amr.mean"),
        (indexes, "patch.centers"),
    ],
)
def test_what_cannot_be_traced_is_refused_at_the_users_line(function, advice):
    amr = burgers()
    before, line = amr.checksum(), function.__code__.co_firstlineno + 1
    with pytest.raises(bx.BoxamrError, match=f"test_compiled_hooks.py, line {line}: .*{advice}"):
        amr.levels[0].for_patches(bx.compiled(function))
    assert amr.checksum() == before


def test_a_stencil_beyond_the_ghost_cells_is_refused_when_it_is_traced():
    amr = burgers()
    amr.levels[0].fill_patches(0)
    with pytest.raises(IndexError, match="needs 2 ghost cells of u, and there are 1"):
        amr.levels[0].for_patches(bx.compiled(lambda patch: patch.shifted("u", 1, 2).max()))
    assert len(CodeCache.of(amr)) == 0


def test_stale_ghost_cells_are_refused():
    level = burgers().levels[0]

    @bx.compiled
    def smooth(patch):
        patch["u"] = (patch.shifted("u", 0, 1) + patch.shifted("u", 0, -1)) / 2

    level.fill_patches(0)
    level.for_patches(smooth)
    with pytest.raises(bx.SimulationError, match="fill_patches"):
        level.for_patches(smooth)


def test_the_gass_own_fields_can_be_read_in_compiled_hooks():
    class Cooled(bx.GasLevel):
        def init_data(self, patch):
            x, y = patch.centers
            patch.update(self.flow(1 + (x < 0.5), [y, 0], 1 + (x + y < 0.6)))

        @bx.compiled
        def source(self, patch, time):
            return {"eden": -patch["pressure"] * patch["mach"] - abs(patch["vorticity"]) / 100}

        @bx.compiled
        def tag_cells(self, patch):
            return patch["schlieren"] * patch["sound_speed"] > 2

    inputs = {"geometry.is_periodic": [0, 1], "hydro.lo_bc": "wall periodic", "max_step": 4}
    runs = [burgers(inputs | each, Cooled).run() for each in ({}, NUMPY)]
    assert runs[0]["checksum"] == runs[1]["checksum"]
    assert len(runs[0]["levels"]) == 2


def files_and_programs_of_a_run():
    amr, events = reactor("1D", {"max_step": 0}), []

    def listen(event, arguments):
        is_writing = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        if is_writing or event in ("subprocess.Popen", "os.system", "os.posix_spawn"):
            events.append(repr(arguments))

    os.environ["PATH"], compilations = "", len(CodeCache.of(amr))
    sys.addaudithook(listen)
    amr.step()
    return list(events), len(CodeCache.of(amr)) > compilations


def test_compiling_starts_no_program_and_writes_no_file():
    assert on_ranks(1, files_and_programs_of_a_run) == [([], True)]


@pytest.mark.parametrize(
    ("kind", "inputs"), [(DoubleMach, "double_mach"), (KelvinHelmholtz, "kelvin_helmholtz")]
)
def test_hooks_that_use_the_gas_are_not_traced_again(kind, inputs):
    (path,) = (APPS / inputs).glob("*.inputs")
    amr = bx.Amr(kind, path, {"amr.n_cell": (32, 16), "amr.max_level": 1, "amr.regrid_int": 1})
    for _ in range(3):
        amr.step()
    before = amr.timers.seconds["compile"]
    amr.step()
    assert amr.timers.seconds["compile"] == before > 0

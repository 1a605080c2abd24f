"""A guard notices each change of what a function reads, and no other."""

import collections
import dataclasses
import enum
import functools
import math
import random
import time
import types
from typing import NamedTuple

import numpy as np
import pytest
from scipy import interpolate, io, stats

import boxamr as bx
from boxamr.compiler import Guard

SCALE = 2.0
TABLE = np.arange(4.0)


class Pair(NamedTuple):
    low: float
    high: list


class Kind(enum.Enum):
    SOFT = 1
    HARD = 2


@dataclasses.dataclass(slots=True)
class Slotted:
    stiffness: float = 1.0

    def __call__(self, u):
        return self.stiffness * u


def helper(u, offset=1.0, *, power=2):
    return [SCALE * u**power + offset + math.pi for _ in range(2)][-1]


def make_level():
    drag, module = 0.1, types.ModuleType("constants")
    module.g = 9.81

    def set_drag(value):
        nonlocal drag
        drag = value

    class Base:
        viscosity = 0.5

        def inherited(self):
            return self.viscosity

    class Level(Base):
        def __init__(self):
            self.gamma, self.options, self.steps = 1.4, {"rates": [1.0, 2.0]}, 0
            self.gas, self._hidden, self.law = types.SimpleNamespace(cv=3.0), 4.0, Slotted()
            self.pair, self.kind = Pair(0.0, [1.0]), Kind.SOFT
            self.bound = functools.partial(helper, offset=3.0)
            self.set_drag, self.module = set_drag, module

        @property
        def hidden(self):
            return self._hidden

        def inherited(self):
            return super().inherited()

        def flux(self, u):
            u = self.gamma * helper(u) * drag * self.options["rates"][1] * self.gas.cv * module.g
            u = np.interp(u, TABLE, TABLE) * self.hidden * self.inherited() * self.pair.high[0]
            u = np.where(u > 0, np.sqrt(abs(u)), np.linalg.norm(u)) + getattr(self, "extra", 0)
            return self.law(self.bound(u)) * (self.kind is Kind.SOFT)

    return Level()


@pytest.mark.parametrize(
    "change",
    [
        lambda level, put: put(level, "gamma", 1.5),
        lambda level, put: put(level, "_hidden", 1.5),
        lambda level, put: put(level, "viscosity", 0.7),
        lambda level, put: put(level, "extra", 0.7, raising=False),
        lambda level, put: put(level, "kind", Kind.HARD),
        lambda level, put: put(type(level).__base__, "viscosity", 0.7),
        lambda level, put: put(type(level), "viscosity", 0.7),
        lambda level, put: put(type(level), "inherited", lambda self: 1),
        lambda level, put: put(level.gas, "cv", 1.5),
        lambda level, put: put(level.law, "stiffness", 1.5),
        lambda level, put: put(level.module, "g", 1.6),
        lambda level, put: put(helper, "__defaults__", (2.0,)),
        lambda level, put: put(helper, "__kwdefaults__", {"power": 3}),
        lambda level, put: level.set_drag(0.2),
        lambda level, put: level.options["rates"].reverse(),
        lambda level, put: level.options["rates"].clear(),
        lambda level, put: level.options.clear(),
        lambda level, put: level.pair.high.insert(0, 2.0),
        lambda level, put: level.bound.keywords.update(offset=0.0),
        lambda level, put: globals().update(SCALE=SCALE + 1),
        lambda level, put: TABLE.__iadd__(1),
    ],
)
def test_a_change_is_noticed(change, monkeypatch):
    level = make_level()
    guard = Guard(level.flux)
    level.steps += 1
    level.gamma = float("1.4")
    assert guard.opaque is None
    assert guard.holds()
    change(level, monkeypatch.setattr)
    assert not guard.holds()


GENERATOR, ITEMS, NAME = np.random.default_rng(0), iter(range(9)), "gamma"


@pytest.mark.parametrize(
    "function",
    [
        lambda level: GENERATOR.normal(),
        lambda level: np.random.default_rng().normal(),
        lambda level: random.random(),
        lambda level: time.time(),
        lambda level: next(ITEMS),
        lambda level: getattr(level, NAME),
        lambda level: vars(level)[NAME],
        lambda level: level.__dict__[NAME],
        lambda level: np.loadtxt("table"),
        lambda level: io.loadmat("table"),
        lambda level: stats.norm.rvs(),
    ],
)
def test_what_is_opaque_never_holds(function):
    assert not Guard(function, make_level()).holds()


def scaled(*_):
    return SCALE


@dataclasses.dataclass(eq=False)
class Rates:
    rate: float = 1.0
    bound = functools.partialmethod(scaled)

    def __post_init__(self):
        self.scaled = SCALE


class Made:
    def __init__(self):
        self.scaled = SCALE

    @classmethod
    def anew(cls):
        return cls()


def rescale(_):
    globals().update(SCALE=SCALE + 1)


@pytest.mark.parametrize(
    ("held", "read", "change"),
    [
        (collections.ChainMap({"k": 1}), lambda it: it["k"], lambda it: it.update(k=2)),
        (collections.UserList([1]), lambda it: it[0], lambda it: it.insert(0, 2)),
        (np.polynomial.Polynomial([1, 2]), lambda it: it(1), lambda it: it.coef.__imul__(2)),
        (np.poly1d([1, 2]), lambda it: it(1), lambda it: it.__setitem__(0, 5)),
        (interpolate.CubicSpline(TABLE, TABLE), lambda it: it(1), lambda it: it.c.__imul__(2)),
        (np.vectorize(scaled), lambda it: it(1), rescale),
        (np.frompyfunc(scaled, 1, 1), lambda it: it(1), rescale),
        (functools.singledispatch(scaled), lambda it: it(1), rescale),
        (functools.wraps(np.linspace)(lambda: SCALE), lambda it: it(), rescale),
        (Rates(), lambda it: dataclasses.astuple(it), lambda it: setattr(it, "rate", 2)),
        (Rates(), lambda it: dataclasses.replace(it).scaled, rescale),
        (Rates(), lambda it: it.bound(), rescale),
        (Made(), lambda it: type(it)().scaled, rescale),
        (Made(), lambda it: it.__class__().scaled, rescale),
        (Made(), lambda it: it.anew().scaled, rescale),
    ],
)
def test_a_change_behind_a_library_or_a_constructor_is_noticed(held, read, change):
    before, guard = read(held), Guard(read, held)
    change(held)
    assert not guard.holds()
    assert read(held) != before


def test_a_functions_own_side_effect_is_a_change():
    calls = []

    def function():
        calls.append(1)

    guard = Guard(function)
    function()
    assert not guard.holds()


def test_more_can_be_watched_later():
    level = make_level()
    guard = Guard(level)
    guard.watch(lambda level: level.steps)
    assert guard.holds()
    level.steps += 1
    assert not guard.holds()


def test_a_real_level_is_not_opaque():
    class Level(bx.AmrLevel):
        state = bx.State(["u"])
        keys = (bx.Key("prob.speed", float, 1.0, "A speed."),)
        gas = bx.Gas()

        def init_data(self, patch):
            patch["u"] = 1

        def estimate_dt(self):
            return 0.1

        def advance(self, time, dt):
            pass

        def hook(self):
            return self.inputs["prob.speed"] * self.geometry.dx[0] * self.dim * self.level

    amr = bx.Amr(
        Level,
        {
            "amr.n_cell": [8, 8],
            "geometry.prob_hi": [1, 1],
            "geometry.is_periodic": [1, 1],
            "max_step": 2,
            "amr.v": 0,
        },
    )
    amr.step()
    guard = Guard(amr.levels[0].hook)
    amr.step()
    assert guard.opaque is None
    assert guard.holds()

"""The Euler equations for a mixture of two gases, as a level."""

import inspect
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from boxamr import checks
from boxamr._kernels import Floats
from boxamr._kernels.copying import transform_regions
from boxamr._kernels.gas_limiting import HELIUM_TOLERANCE, limit_slopes
from boxamr.amr import State
from boxamr.amr.subclassing import overrides
from boxamr.inputs import Key, Settings
from boxamr.physics.gas import godunov
from boxamr.physics.gas.fields import GasFields
from boxamr.physics.gas.mixture import MOMENTA, Gas
from boxamr.physics.gas.regions import regions_of
from boxamr.physics.gas.repair import repair
from boxamr.physics.gas.scalar_ranges import scalars_in_range
from boxamr.physics.schemes.splitting import SplitLevel, sweep_order
from boxamr.physics.schemes.step import Move
from boxamr.run.amr import Amr
from boxamr.transfer import Boundary


def _slipping(sides: Sequence[Boundary] | None) -> list[Boundary] | None:
    """Without viscosity no wall can hold the gas back."""
    if sides is None or Boundary.NO_SLIP_WALL not in sides:
        return None
    return [Boundary.SLIP_WALL if side == Boundary.NO_SLIP_WALL else side for side in sides]


def _own_fields(dim: int) -> tuple[str, ...]:
    return ("density", *MOMENTA[:dim], "eden", "rho_helium")


class GasLevel(GasFields, SplitLevel):
    """Gas dynamics by a second-order split Godunov method. A subclass supplies `init_data`.

    The state is density, a momentum per axis, eden (total energy per volume), rho_helium, and
    rho_NAME for each name in `scalars`, which the gas carries along. A `state` of the subclass
    is kept beside it. Gravity and `source` act for half a step before the sweeps, and for half a
    step after them (Strang 1968).
    """

    # fmt: off
    keys: ClassVar[Sequence[Key]] = (
        Key("hydro.riemann", str, "hllc", "The Riemann solver.", choices=godunov.RIEMANN_SOLVERS),
        Key("hydro.gravity", float, 0.0, "A constant acceleration.", count="axis"),
        Key("prob.gamma_air", float, Gas.gamma_air, "The ratio of specific heats of air.", above=1),
        Key("prob.gamma_helium", float, Gas.gamma_helium, "The same of helium.", above=1),
        Key("prob.density_ratio", float, Gas.density_ratio,
            "Helium's density over air's, at equal pressure and temperature.", above=0),
    )
    # fmt: on
    scalars: ClassVar[Sequence[str]] = ()
    # Whether the finest level keeps `old` through a step. Overriding advance or post_step does too.
    keeps_old: ClassVar[bool] = False

    @classmethod
    def declare_states(cls, inputs: Settings) -> Sequence[State]:
        if isinstance(cls.scalars, str):
            raise TypeError(f"scalars must be a list of names, such as [{cls.scalars!r}]")
        momenta, carried = MOMENTA[: inputs.dim], [f"rho_{name}" for name in cls.scalars]
        state = State(
            [*_own_fields(inputs.dim), *carried],
            godunov.GHOSTS,
            vectors=[momenta],
            interpolation=lambda profiles, reach: limit_slopes(profiles, inputs.dim, reach),
            fractions=carried,
            lo_bc=_slipping(inputs["hydro.lo_bc"]),
            hi_bc=_slipping(inputs["hydro.hi_bc"]),
        )
        added = [
            replace(each, name="extra")
            if isinstance(each, State) and each.name == state.name
            else each
            for each in super().declare_states(inputs)
        ]
        if both := {f for each in added for f in getattr(each, "fields", ())} & set(state.fields):
            raise TypeError(f"{cls.__name__}.state is added to the gas's, which has {min(both)}")
        return [state, *added]

    def __init__(self, amr: Amr, level: int) -> None:
        names = ("gamma_air", "gamma_helium", "density_ratio")
        given = {n: amr.inputs[f"prob.{n}"] for n in names}
        if isinstance(own := getattr(type(self), "gas", None), Gas):
            given = {n: value for n, value in given.items() if f"prob.{n}" in amr.inputs.given}
            self.gas = replace(own, **given) if given else own
        elif own is None:
            self.gas = Gas(**given)
        self._checked_gas: object = None
        self._noted_gas: object = None
        super().__init__(amr, level)
        law = "a GasLevel has its own flux and wave speed. Other laws subclass ConservationLaw"
        self._refuse_what_is_ignored(
            GasLevel, flux=law, wave_speed=law, source_term="define source(self, patch, time)"
        )
        if next(iter(self.states.values())).fields[: self.dim + 3] != _own_fields(self.dim):
            raise TypeError(f"a gas's first state begins with {', '.join(_own_fields(self.dim))}")
        if list(self.scalars) != list(type(self).scalars):
            raise TypeError("setup is too late to set scalars: set them in the class")
        if not overrides(self, "advance", GasLevel):
            self._check_gas()
        for side, key in enumerate(("hydro.lo_bc", "hydro.hi_bc")):
            for axis, kind in enumerate(self.inputs[key] or ()):
                beyond = self.inflow_values(axis, side) if kind == Boundary.INFLOW else None
                if beyond and not self._may_be_physical(beyond):
                    raise self.inputs.error(
                        key,
                        f"the inflow along {'xyz'[axis]} needs a positive density and pressure, "
                        "and no more helium than gas",
                    )

    def _check_gas(self) -> None:
        """The kernel knows only the three numbers of a Gas."""
        gas = self.gas
        if gas is self._checked_gas:
            return
        checks.instance("self.gas", gas, Gas)
        fractions = np.linspace(0, 1, 5)
        trials = dict.fromkeys(("energy_per_pressure", "sound_gamma"), (fractions,))
        changed = [
            f"{type(gas).__name__}.{name}"
            for name, arguments in (trials | {"volume_fraction": (1.0, fractions)}).items()
            if not np.allclose(
                getattr(gas, name)(*arguments), getattr(Gas, name)(gas, *arguments), 1e-12, 0
            )
        ] + [
            f"{type(self).__name__}.{name}"
            for name in ("pressure", "sound_speed")
            if inspect.isroutine(getattr(self, name)) and overrides(self, name, GasFields)
        ]
        if changed:
            raise TypeError(
                f"the scheme would ignore {changed[0]}: it takes only two gamma-law gases, as in "
                "Gas(gamma_air, gamma_helium, density_ratio). Another equation of state needs a "
                "ConservationLaw"
            )
        self._checked_gas = gas

    def _may_be_physical(self, state: Mapping[str, ArrayLike]) -> bool:
        if not state.keys() >= set(_own_fields(self.dim)):
            return True
        rho, *momenta, energy, helium = np.array([state[f] for f in _own_fields(self.dim)])
        return bool(0 <= helium <= rho and 2 * rho * energy > np.square(momenta).sum())

    def flow(
        self,
        density: ArrayLike,
        velocity: Sequence[ArrayLike],
        pressure: ArrayLike,
        helium_density: ArrayLike = 0.0,
        **scalars: ArrayLike,
    ) -> dict[str, Floats]:
        """The state's fields from primitive values. Missing velocities and scalars are zero."""
        if not isinstance(velocity, list | tuple):
            raise TypeError("the velocity must be a list with a component per axis")
        if len(velocity) > self.dim:
            raise ValueError(f"a velocity in {self.dim}D cannot have {len(velocity)} components")
        if unknown := set(scalars) - set(self.scalars):
            raise ValueError(f"{min(unknown)} is not among {type(self).__name__}.scalars")
        velocity = [*velocity, 0.0, 0.0, 0.0][: self.dim]
        carried = {f"rho_{n}": np.multiply(density, scalars.get(n, 0.0)) for n in self.scalars}
        return self.gas.conserved(density, velocity, pressure, helium_density) | carried

    def joins_boxes(self) -> bool:
        return self._steps_in_kernels(GasLevel)

    def _signal_rate(self) -> float:
        data = self._first
        if "signal_rate" not in data.notes or self.gas is not self._noted_gas:
            values = data.latest.stored
            data.notes["signal_rate"] = godunov.signal_rate(values, self.geometry, self.gas)
            self._noted_gas = self.gas
        return data.notes["signal_rate"]

    def estimate_dt(self) -> float:
        rate, cfl = self._signal_rate(), self.inputs["hydro.cfl"]
        # Gas that starts at rest must not fall through a cell either.
        fall = max(
            abs(g) / dx
            for g, dx in zip(self.inputs["hydro.gravity"], self.geometry.dx, strict=True)
        )
        rate = (rate + math.sqrt(rate**2 + 2 * cfl * fall)) / 2 if fall else rate
        return float(cfl / rate) if rate else math.inf

    def _transport_state(self, move: Move) -> bool:
        self._check_gas()
        order, (inner, outer), notes = (
            sweep_order(self),
            self._first.boundary.kinds[0],
            self._first.notes,
        )
        step = partial(
            godunov.advance,
            move.start,
            move.end,
            self.geometry,
            move.dt,
            self.gas,
            self.flux_taps(),
            riemann=self.inputs["hydro.riemann"],
            order=order,
            careful=self.amr.has_met_fault,
            radial_walls=(inner.reflects, outer.reflects),
        )
        reports = [(0.0, 0.0), *(step(fabs=fabs) for fabs in move.groups)]
        courant, rate = (
            math.nan if any(map(math.isnan, found)) else max(found)
            for found in zip(*reports, strict=True)
        )
        # A subclass may go on to change the values through arrays that it holds already.
        if not overrides(self, "advance", GasLevel):
            notes["is_physical"] = not math.isnan(rate)
            if order != "both":
                notes["signal_rate"] = rate
        if math.isnan(rate):
            self.report_fault("a sweep left a cell unphysical")
        self._check_courant(courant)
        return not math.isnan(rate)

    def _has_split_sources(self) -> bool:
        return any(self.inputs["hydro.gravity"]) or super()._has_split_sources()

    def _needs_old(self) -> bool:
        """For a finer level, or perhaps for a subclass. Else a step in place spares memory."""
        hooks = ("advance", "post_step", "find_fault")
        is_extended = any(overrides(self, hook, GasLevel) for hook in hooks)
        return self.keeps_old or is_extended or self.level < self.amr.finest_level

    def _apply_own_forces(self, dt: float) -> None:
        """Gravity, exactly: the velocity gains g dt, and the thermal energy stays as it is."""
        gain, values = dt * np.array(self.inputs["hydro.gravity"]), self._first.new
        if gain.any():
            momenta, energy = slice(1, self.dim + 1), self.dim + 1
            matrix = np.eye(values.components)
            matrix[momenta, 0] = matrix[energy, momenta] = gain
            matrix[energy, 0] = (gain**2).sum() / 2
            regions = regions_of(values, ghosts=values.ghosts)
            transform_regions(regions, values.buffer, np.tile(matrix, (len(regions), 1, 1)))

    def post_reflux(self) -> None:
        levels, name = self.amr.levels[self.level :], next(iter(self.states))
        if register := self.amr.flux_register(self.level):
            suspects = regions_of(self.latest, register.corrected)
            with scalars_in_range([each.data[name] for each in levels], register, suspects):
                repair(levels, suspects, self.gas)
        self._first.notes["is_physical"] = True

    def find_fault(self) -> str | None:
        if (self.scalars or len(self.states) > 1) and (fault := super().find_fault()):
            return fault
        if self._first.notes.get("is_physical") or not math.isnan(self._signal_rate()):
            return None
        return super().find_fault() or self._find_unphysical_cell()

    def _find_unphysical_cell(self) -> str:
        for patch in self.patches():
            with np.errstate(all="ignore"):
                density = patch["density"]
                tests: Mapping[str, ArrayLike] = {
                    "density": density > 0,
                    "rho_helium": abs(patch["rho_helium"] / density - 0.5) < 0.5 + HELIUM_TOLERANCE,
                    "pressure": patch["pressure"] > 0,
                }
                for field, is_sound in tests.items():
                    if not np.all(is_sound):
                        is_unset = self.amr.steps == 0 and not patch[None].any()
                        hint = ". init_data must return what flow gives, or pass it to patch.update"
                        cell = self.describe_cell(patch, field, np.logical_not(is_sound))
                        return cell + hint * is_unset
        return "the pressure is lost in the round-off of the kinetic energy"

"""The physics that inputs of Castro and of AMReX's CNS ask of a gas: obeyed, or refused."""

import re
from collections.abc import Callable, Container, Mapping
from dataclasses import replace

from boxamr.inputs.entry import Entry

_GRAVITY, _GAMMA = "hydro.gravity", "prob.gamma_air"
_SWITCHES = {
    r"castro\.do_react": "reactions",
    r"castro\.do_rotation": "a rotating frame",
    r"castro\.do_sponge": "a sponge",
    r"castro\.do_radiation": "radiation",
    r"castro\.add_ext_src": "a source term that is compiled into Castro",
    r"castro\.use_point_mass": "the gravity of a point mass",
    r"castro\.diffuse_temp": "thermal diffusion",
    r"castro\.do_scf_initial_model": "a self-consistent initial model",
    r"castro\.drive_initial_convection": "driven convection",
    r"castro\.(fill_ambient_bc|clamp_ambient_temp)": "an ambient medium",
    r"castro\.speed_limit": "a limit on the speed",
    r"castro\.[xyz][lr]_ext_bc_type": "a hydrostatic boundary",
    r"cns\.do_visc": "viscosity",
}
_TELLTALES = {
    r"eos\.species_\w_gamma": "an equation of state with a gamma for each species",
    r"eos\.polytrope_\w+": "a polytropic equation of state",
    r"eos\.use_eos_coulomb": "the Helmholtz equation of state",
    r"castro\.mhd_\w+": "magnetic fields",
}


class GasPhysics:
    """Sorts the entries that no key declares. It does nothing unless the level is a gas.

    `translated` has entries for boxamr's own keys, `obeyed` the names that they stand for, and
    `refused` a reason by name.
    """

    def __init__(
        self,
        entries: Mapping[str, Entry],
        declared: Container[str],
        dim: int,
        is_on: Callable[[Entry], bool],
    ) -> None:
        self.translated: dict[str, Entry] = {}
        self.obeyed: set[str] = set()
        self.refused: dict[str, str] = {}
        self.notes: list[str] = []
        if _GRAVITY not in declared or _GAMMA not in declared:
            return
        self._order = list(entries)
        self._entries = {name: entry for name, entry in entries.items() if name not in declared}
        self._is_on = is_on
        self._read_gravity(dim)
        for name in ("eos.eos_gamma", "cns.eos_gamma"):
            self._translate(name, _GAMMA)
        for name, entry in self._entries.items():
            if physics := self._unsupported(name, entry):
                self._refuse(name, physics)
        is_from_castro = any(re.match(r"eos\.|castro\.do_hydro$", name) for name in self._entries)
        if is_from_castro and _GAMMA not in (*entries, *self.translated):
            self.notes.append(
                "these inputs leave the equation of state to the build of Castro (whose ideal gas "
                f"has gamma 5/3), but here the gas is ideal, with the default of {_GAMMA}"
            )

    def _read_gravity(self, dim: int) -> None:
        switch, kind = map(self._entries.get, ("castro.do_grav", "gravity.gravity_type"))
        self._translate("cns.gravity", _GRAVITY, zeros=dim - 1)
        if switch and not self._is_on(switch):
            return
        if kind and kind.values != ("ConstantGrav",):
            self._refuse(kind.name, "gravity that is not constant")
        elif "gravity.const_grav" in self._entries:
            self._translate("gravity.const_grav", _GRAVITY, zeros=dim - 1)
            self.obeyed |= {"castro.do_grav", "gravity.gravity_type"}

    def _translate(self, name: str, own: str, zeros: int = 0) -> None:
        if entry := self._entries.get(name):
            if len(entry.values) != 1:
                self.refused[name] = "it takes one number, with a decimal point"
            elif own not in self._order[self._order.index(name) :]:  # the last definition wins
                self.translated[own] = replace(entry, values=(0,) * zeros + entry.values)
                self.obeyed.add(name)

    def _unsupported(self, name: str, entry: Entry) -> str | None:
        if name == "castro.do_hydro" and not self._is_on(entry):
            return "a gas that is held still"
        if name == "eb2.geom_type" and entry.values != ("all_regular",):
            return "embedded boundaries"
        for pattern, physics in (_SWITCHES | _TELLTALES).items():
            if re.fullmatch(pattern, name) and (pattern in _TELLTALES or self._is_on(entry)):
                return physics
        return None

    def _refuse(self, name: str, physics: str) -> None:
        self.refused[name] = (
            f"it asks for {physics}, which is not supported. Remove the key, or declare it in "
            "`keys` if the level supplies that itself"
        )

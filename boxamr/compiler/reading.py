"""Finds the names that a piece of code can read."""

import dis
from dataclasses import dataclass, field
from functools import lru_cache
from types import CodeType

_ATTRIBUTE_LOADS = {"LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR", "IMPORT_FROM"}
_GLOBAL_LOADS = {"LOAD_GLOBAL", "LOAD_NAME"}
_BACK_DOORS = {"__dict__", "__globals__", "__getattribute__", "__closure__"}


@dataclass
class Names:
    globals: set[str] = field(default_factory=set)
    attributes: set[str] = field(default_factory=set)
    imports: set[str] = field(default_factory=set)
    is_opaque: bool = False  # whether it can read others too


@lru_cache(maxsize=1024)
def names_in(code: CodeType) -> Names:
    """With those of the functions and comprehensions within it."""
    return _add_names(code, Names())


def _add_names(code: CodeType, names: Names) -> Names:
    instructions = [each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG"]
    for place, each in enumerate(instructions):
        if each.opname in _ATTRIBUTE_LOADS:
            names.attributes.add(each.argval)
        elif each.opname in _GLOBAL_LOADS:
            is_lookup = each.argval in ("getattr", "hasattr")
            if is_lookup and (name := _literal_name(instructions[place + 2 :])):
                names.attributes.add(name)
            else:
                names.globals.add(each.argval)
        elif each.opname == "IMPORT_NAME":
            names.imports |= {each.argval, each.argval.partition(".")[0]}
            names.is_opaque |= instructions[place - 2].argval != 0  # a relative import
        elif each.opname == "MATCH_CLASS":
            names.is_opaque = True
        elif isinstance(each.argval, CodeType):
            _add_names(each.argval, names)
    names.is_opaque |= not _BACK_DOORS.isdisjoint(names.attributes)
    return names


def _literal_name(instructions: list[dis.Instruction]) -> str | None:
    """That in getattr(a.b, "name") or getattr(a.b, "name", simple), given what follows `a`."""
    rest = instructions[next(n for n, i in enumerate(instructions) if i.opname != "LOAD_ATTR") :]
    if rest[0].opname != "LOAD_CONST" or not isinstance(rest[0].argval, str):
        return None
    call = rest[2] if rest[1].opname.startswith("LOAD_") else rest[1]
    return rest[0].argval if call.opname in ("PRECALL", "CALL") else None

"""Finds the names that a piece of code can read."""

import dis
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise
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
    calls_first_argument: bool = False  # or passes it on; so a class method may make an instance


@lru_cache(maxsize=1024)
def names_in(code: CodeType) -> Names:
    """With those of the functions and comprehensions within it."""
    names, first = _add_names(code, Names()), code.co_varnames[:1]
    names.calls_first_argument = any(
        each.opname.startswith("LOAD_") and each.argval in first and not _only_inspects(after)
        for each, after in pairwise(dis.get_instructions(code))
    )
    return names


def _only_inspects(instruction: dis.Instruction) -> bool:
    return instruction.opname in _ATTRIBUTE_LOADS


def _keeps_a_class(instructions: list[dis.Instruction]) -> bool:
    """Whether they begin with type(x) or x.__class__, for more than to compare it or look at it."""
    first, names = instructions[0], [each.opname for each in instructions]
    if first.opname in _GLOBAL_LOADS and first.argval == "type" and "CALL" in names:
        rest = instructions[names.index("CALL") + 1 :]
    elif first.opname in _ATTRIBUTE_LOADS and first.argval == "__class__":
        rest = instructions[1:]
    else:
        return False
    use = next(each.opname for each in rest if not each.opname.startswith("LOAD_"))
    return not (_only_inspects(rest[0]) or use == "IS_OP")


def _add_names(code: CodeType, names: Names) -> Names:
    instructions = [each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG"]
    for place, each in enumerate(instructions):
        if each.argval in ("type", "__class__"):  # an unknown __init__ may run
            names.is_opaque |= _keeps_a_class(instructions[place:])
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

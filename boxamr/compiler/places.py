"""Tells a function's numbers apart by where it uses them, and finds which are literals.

A mistake about numbers can cost a compilation or some speed, but never changes a result.
"""

import dis
import inspect
from collections import Counter
from collections.abc import Hashable
from types import CodeType, FrameType
from typing import cast

from boxamr.compiler.refusals import is_users

_OPERANDS = {"BINARY_OP": 2, "COMPARE_OP": 2, "STORE_SUBSCR": 3, "STORE_SLICE": 4}
_PREFIXES = {"PRECALL", "KW_NAMES", "EXTENDED_ARG"}


class Places:
    def __init__(self) -> None:
        self._instructions: dict[int, list[dis.Instruction]] = {}
        self._literals: dict[tuple[int, int], list[object]] = {}
        self._codes: list[CodeType] = []  # held, so that their ids stay theirs
        self._visits: Counter[Hashable] = Counter()

    def here(self) -> tuple[int, int]:
        """The instruction that has called into the compiler."""
        frame = _caller()
        code = frame.f_code
        if id(code) not in self._instructions:
            self._codes.append(code)
            self._instructions[id(code)] = list(dis.get_instructions(code))
        return id(code), frame.f_lasti

    def is_literal(self, value: object) -> bool:
        """Whether that instruction has this number written out as an operand."""
        place = code, offset = self.here()
        if place not in self._literals:
            before = [each for each in self._instructions[code] if each.offset <= offset]
            self._literals[place] = _constant_operands(before)
        return any(value is literal for literal in self._literals[place])

    def is_final_result(self) -> bool:
        """Whether the outermost function of the user's returns what that instruction gives."""
        code, offset = self.here()
        later = (each.opname for each in self._instructions[code] if each.offset >= offset)
        names = [name for name in later if name not in _PREFIXES]
        outer = _caller().f_back
        return names[1:2] == ["RETURN_VALUE"] and not (outer and is_users(outer))

    def count_visit(self, what: Hashable) -> int:
        """How often this call of the calling function has been here with that before."""
        frame = _caller()
        key = frame, frame.f_lasti, what
        self._visits[key] += 1
        return self._visits[key] - 1

    def release_frames(self) -> None:
        """They hold their callers' arrays too."""
        self._visits.clear()


def _caller() -> FrameType:
    frame = cast(FrameType, inspect.currentframe())
    while frame.f_back and str(frame.f_globals.get("__name__")).startswith(
        ("boxamr.compiler.", "numpy.")
    ):
        frame = frame.f_back
    return frame


def _constant_operands(instructions: list[dis.Instruction]) -> list[object]:
    """Those of the last instruction, found by undoing the others' effects on the stack."""
    *earlier, last = instructions
    is_call = last.opname in ("PRECALL", "CALL", "CALL_KW")
    count = (last.arg or 0) + (last.opname == "CALL_KW") if is_call else _OPERANDS.get(last.opname)
    while earlier and earlier[-1].opname in _PREFIXES:
        earlier.pop()
    found, depth, deepest = [], 0, -1
    for each in reversed(earlier):
        if depth >= (count or 0) or "JUMP" in each.opname:
            break
        if depth > deepest and each.opname in ("LOAD_CONST", "LOAD_SMALL_INT"):
            found.append(each.argval)
        deepest = max(deepest, depth)
        depth += dis.stack_effect(each.opcode, each.arg)
    return found

"""The lines #if, #elif, #else and #endif, which choose definitions by the dimension."""

import re
from dataclasses import dataclass, field

from boxamr.inputs.expressions import evaluate
from boxamr.inputs.text import DEEPEST_NESTING, shortened

_MACROS = ("AMREX_SPACEDIM", "BL_SPACEDIM")
_LINE = re.compile(
    r"#(?P<gap>\s*)(?P<word>(?:el|else ?)?if(?:n?def)?|else|endif)\b(?P<test>.*?)(?:#|//|/\*|$)",
    re.I,
)
_DEFINED = re.compile(r"\bdefined\b\s*(?:\(\s*(\w+)\s*\)|(\w+))")
_NOT_PROSE = re.compile(r"(?:[^a-z]|\b(?:defined|and|or|not)\b)+")


@dataclass
class _Block:
    line: int
    around: frozenset[int]
    untaken: frozenset[int]  # the dimensions that no branch has taken yet
    has_else: bool = False


@dataclass
class Conditions:
    """Follows a text's comments. `dims` are the dimensions in which the present line counts."""

    dims: frozenset[int]
    blocks: list[_Block] = field(default_factory=list)

    def read(self, comment: str, line: int) -> None:
        """Obey a comment that fills its line, if it is a directive. ValueError if it is wrong."""
        found = _LINE.match(comment)
        if found is None:
            return
        word, test = re.sub("^else ?if", "elif", found["word"].lower()), found["test"].strip()
        if not self._is_directive(word, test, is_tight=not found["gap"]):
            return
        if word.startswith("if"):
            if len(self.blocks) >= DEEPEST_NESTING:
                raise ValueError(f"#if is nested more than {DEEPEST_NESTING} deep")
            self.blocks.append(_Block(line, self.dims, self.dims))
        elif not self.blocks:
            raise ValueError(f"#{word} has no #if that tests {_MACROS[0]}")
        block = self.blocks[-1]
        if word == "endif":
            self.dims = self.blocks.pop().around
            return
        if block.has_else:
            raise ValueError(f"#{word} comes after the #else of its #if")
        if word == "else" and test:
            raise ValueError(f"#else takes no test, but {shortened(test)} follows it")
        if word.endswith("def"):
            test = f"{'!' * word.endswith('ndef')}defined {test}"
        block.has_else = word == "else"
        self.dims = frozenset(dim for dim in block.untaken if block.has_else or _holds(test, dim))
        block.untaken -= self.dims

    def _is_directive(self, word: str, test: str, is_tight: bool) -> bool:
        """Comments begin with "if" and "else" too."""
        if word in ("else", "endif"):
            return (is_tight or not test) if self.blocks else (is_tight and not test)
        if re.match(rf"[\s(!]*(?:{'|'.join(_MACROS)})\b", test):
            return True
        if word.endswith("def"):
            return is_tight or test.isidentifier()
        if word == "elif" and is_tight and self.blocks:
            return True
        has_macro = re.search(r"\b(?:AMREX_|BL_|defined\b)", test)
        return bool(_NOT_PROSE.fullmatch(test) and (is_tight or has_macro))


def _holds(test: str, dim: int) -> bool:
    unknown = []

    def look_up(name: str) -> int:
        if name not in _MACROS:
            unknown.append(name)
        return dim

    # 0 ** x negates x, and binds as tightly as C's ! does.
    text = re.sub(r"!(?!=)|\bnot\b", " 0 ** ", _DEFINED.sub(r"(\1\2 > 0)", test))
    try:
        value = evaluate(text.replace("&&", " and ").replace("||", " or "), look_up, integers=True)
    except ValueError:
        example = f"{_MACROS[0]} == 2"
        raise ValueError(f"expected a test such as {example}, not {shortened(test)}") from None
    if unknown:
        raise ValueError(f"{unknown[0]} is not known here: a test can only use {_MACROS[0]}")
    return bool(value)

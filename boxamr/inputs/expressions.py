"""Evaluates numbers and arithmetic in inputs. Nothing here can run code."""

import ast
import math
import operator
import re
import warnings
from collections.abc import Callable
from typing import Any

from boxamr.inputs.text import plain, shortened

LONGEST_EXPRESSION = 1000
Number = int | float
Lookup = Callable[[str], Number]

_UNSIGNED = r"(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?"
_LITERAL = re.compile(rf"[+-]?(?:{_UNSIGNED}|inf|infinity|nan)", re.I | re.ASCII)
_ATOM = re.compile(rf"{_UNSIGNED}|[A-Za-z_][\w.]*", re.ASCII)

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_FROM_MATH = "sqrt exp log log10 sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh"
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "min": min,
    "max": max,
    "abs": abs,
    **{name: getattr(math, name) for name in f"{_FROM_MATH} erf floor ceil fmod pow".split()},
}


def evaluate(text: str, lookup: Lookup, integers: bool = False) -> Number:
    """The value of a literal or an expression; ValueError if it has none.

    `lookup` gives the value of a name. With `integers`, / between integers truncates, as in AMReX.
    """
    text = plain(text).strip()
    if len(text) > LONGEST_EXPRESSION:
        raise ValueError(f"an expression may have at most {LONGEST_EXPRESSION} characters")
    if _LITERAL.fullmatch(text):
        return _literal(text)
    try:
        return _Expression(text, lookup, integers).value()
    except (SyntaxError, TypeError):
        hint = ". Use a decimal point" if re.fullmatch(r"[^(]*\d,\d.*", text) else ""
        raise ValueError(f"{shortened(text)} is not a number{hint}") from None
    except (RecursionError, MemoryError):
        raise ValueError(f"{shortened(text)} is nested too deeply") from None
    except ArithmeticError as error:
        raise ValueError(f"{shortened(text)} has no value: {error}") from None


def _literal(text: str) -> Number:
    return int(text) if text.lstrip("+-").isdecimal() else float(text.lower().replace("d", "e"))


class _Expression:
    def __init__(self, text: str, lookup: Lookup, integers: bool) -> None:
        self._lookup, self._integers = lookup, integers
        self._atoms: list[str] = []
        if not text.isascii() or "#" in text:
            raise SyntaxError
        # Python sees only the structure: Fortran numbers, dotted names and `if` are not its own.
        structure = " ".join(_ATOM.sub(self._placeholder, text).replace("^", "**").split())
        with warnings.catch_warnings(action="ignore"):
            self._tree = ast.parse(structure, mode="eval").body

    def _placeholder(self, atom: re.Match[str]) -> str:
        if atom[0] in ("and", "or"):
            return f" {atom[0]} "
        self._atoms.append(atom[0])
        return f" _{len(self._atoms) - 1} "

    def value(self) -> Number:
        return self._value(self._tree)

    def _value(self, node: ast.expr) -> Number:
        result = self._compute(node)
        # Keeps integers from growing without bound through chains of keys.
        return +result if abs(result) < 2**64 else float(result)

    def _compute(self, node: ast.expr) -> Number:
        match node:
            case ast.Name(name):
                atom = self._atoms[int(name[1:])]
                return _literal(atom) if _LITERAL.fullmatch(atom) else self._lookup(atom)
            case ast.UnaryOp(op, operand):
                return self._apply(op, self._value(operand))
            case ast.BinOp(left, op, right):
                return self._apply(op, self._value(left), self._value(right))
            case ast.Compare(left, ops, others):
                values = [self._value(operand) for operand in (left, *others)]
                return all(map(self._apply, ops, values, values[1:]))
            case ast.BoolOp(op, operands):
                return (all if isinstance(op, ast.And) else any)(map(self._value, operands))
            case ast.Call(ast.Name(name), arguments, []):
                return self._call(self._atoms[int(name[1:])], arguments)
        raise SyntaxError

    def _apply(self, op: ast.AST, *operands: Number) -> Number:
        if type(op) not in _OPERATORS:
            raise SyntaxError
        result: Number = _OPERATORS[type(op)](*operands)
        if all(isinstance(operand, int) for operand in operands):
            if isinstance(op, ast.Div) and self._integers:
                return int(result)
            if isinstance(op, ast.Pow) and operands[1] >= 0:
                return int(operands[0] ** operands[1])
        return result

    def _call(self, name: str, arguments: list[ast.expr]) -> Number:
        if name == "if" and len(arguments) == 3:
            return self._value(arguments[1 if self._value(arguments[0]) else 2])
        if name not in _FUNCTIONS:
            raise ValueError(f"there is no function {name}")
        result: Number = _FUNCTIONS[name](*map(self._value, arguments))
        return result

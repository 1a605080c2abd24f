"""Notices when anything that a function can read has changed."""

import builtins
import enum
import functools
import operator
import sys
import types
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from boxamr.compiler.graph import Ref
from boxamr.compiler.reading import names_in

_ABSENT = object()
_ATOMS = (
    type(None), type(...), type(NotImplemented), int, float, complex, str, bytes, range, slice,
    np.number, np.bool_, np.dtype, np.ufunc, np.finfo, enum.Enum, types.GenericAlias,
    types.UnionType, types.WrapperDescriptorType, types.MethodDescriptorType,
    types.ClassMethodDescriptorType, types.GetSetDescriptorType, types.MemberDescriptorType,
    operator.itemgetter, type(Ref.node), type(np.s_),
)  # fmt: skip
_CONTAINERS = (tuple, frozenset, list, set, dict, types.MappingProxyType)
_TRANSPARENT = {object, types.SimpleNamespace, *_CONTAINERS}

# What these packages offer depends on its arguments alone, apart from the names below.
_PURE = {
    "builtins", "math", "cmath", "operator", "_operator", "itertools", "functools", "_functools",
    "collections", "_collections", "numbers", "typing", "abc", "dataclasses", "copy", "bisect",
    "_bisect", "warnings", "_warnings", "numpy", "scipy",
}  # fmt: skip
_IMPURE_PARTS = ("numpy.random", "scipy.stats", "scipy.io", "scipy.datasets")
_IMPURE = {
    "open", "input", "eval", "exec", "globals", "vars", "dir", "__import__", "attrgetter",
    "methodcaller", "load", "loadtxt", "genfromtxt", "fromfile", "memmap", "getattr", "hasattr",
    "replace", "asdict", "astuple",
}  # fmt: skip
# Code can call the other special methods of an object without naming them.
_NEVER_IMPLIED = {
    "__init__", "__new__", "__post_init__", "__init_subclass__", "__class_getitem__", "__del__",
    "__repr__", "__str__", "__setattr__", "__delattr__", "__getstate__", "__setstate__",
    "__reduce__", "__getnewargs__", "__replace__", "__subclasshook__", "__annotate_func__",
}  # fmt: skip
_CALLABLES = (type, types.FunctionType, types.BuiltinFunctionType, type(np.stack))
_CACHED = type(functools.cache(abs))
_LARGEST_ARRAY = 2**22  # in bytes: comparing more would take as long as tracing


class Guard:
    """A snapshot of some functions and objects, and of all that can be read through them.

    That is their globals, closures and defaults, the items of containers, and every attribute
    whose name occurs in any code that is met on the way. Make it before the trace, so that a
    function's own side effects count as changes. `opaque` has the first thing that it could not
    see through, such as a random generator; it then never holds.
    """

    def __init__(self, *roots: object, ignoring: Iterable[object] = ()) -> None:
        self.opaque: object = None
        self.names: set[str] = set()
        self._seen = {id(each): each for each in ignoring}
        self._owners: dict[int, tuple[object, set[str]]] = {}  # with the names already watched
        self._pending: list[object] = []
        self._made: list[type] = []
        self._equal, self._identical = _Readings(), _Readings()
        self.watch(*roots)

    def holds(self) -> bool:
        """Whether the functions would still read what they would have read when watched."""
        if self.opaque is not None:
            return False
        try:
            # Lengths come first, and keep the readings of items within bounds.
            return self._equal.agree(operator.eq) and (
                self._identical.agree(operator.is_) or self._identical.agree(_is_same)
            )
        except (LookupError, AttributeError, ValueError):
            return False

    def watch(self, *roots: object) -> None:
        """Add more, such as a function that is called by its name in a string."""
        self._pending += roots
        while self._pending and self.opaque is None:
            while self._pending:
                value = self._pending.pop()
                if id(value) not in self._seen:
                    self._seen[id(value)] = value
                    self._visit(value)
            for owner, watched in self._owners.values():
                self._visit_attributes(owner, self.names - watched)
                watched |= self.names
            while self._made:
                self._visit_class(self._made.pop(), is_made=True)

    def _follow(self, read: Callable[[Any], object], key: object) -> None:
        self._pending.append(self._identical.add(read, key))

    def _add_owner(self, owner: object) -> None:
        if id(owner) not in self._owners:
            self._owners[id(owner)] = owner, set()
            if hasattr(owner, "__dict__"):
                self._equal.add(len, vars(owner))  # a new attribute may hide another
                if not isinstance(owner, type):
                    self._identical.add(vars, owner)

    def _give_up(self, value: object) -> None:
        if self.opaque is None:
            self.opaque = value

    def _visit(self, value: Any) -> None:
        if isinstance(value, np.ufunc) and "vectorized" in value.__name__:  # it hides a function
            self._give_up(value)
        if value is _ABSENT or (isinstance(value, _ATOMS) and not _is_python_class(type(value))):
            return
        if isinstance(value, np.ndarray):
            self._visit_array(value)
        elif isinstance(value, types.MethodType):
            self._pending += [value.__func__, value.__self__]
        elif isinstance(value, staticmethod | classmethod):
            self._pending.append(value.__func__)
        elif isinstance(value, property):
            self._pending.append(value.fget)
        elif isinstance(value, functools.cached_property):
            self._pending.append(value.func)
        elif isinstance(value, functools.partial):
            self._pending += [value.func, value.args, value.keywords]
        elif isinstance(value, operator.attrgetter):
            self.names |= {name for path in value.__reduce__()[1] for name in path.split(".")}
        elif isinstance(value, types.ModuleType):
            self._add_owner(value)
        elif isinstance(value, types.BuiltinMethodType) and not isinstance(
            value.__self__, types.ModuleType | None
        ):
            self._pending.append(value.__self__)
        elif _is_library(value):
            if getattr(value, "__name__", "") in _IMPURE:
                self._give_up(value)
        elif isinstance(value, types.FunctionType):
            self._visit_function(value)
        elif isinstance(value, type):
            self._visit_class(value, is_made=True)
        elif isinstance(value, _CACHED):
            self._pending.append(value.__wrapped__)
        else:
            self._visit_object(value)

    def _visit_array(self, array: Any) -> None:
        if array.dtype.hasobject or array.nbytes > _LARGEST_ARRAY or type(array) is not np.ndarray:
            self._give_up(array)
        else:
            self._equal.add(lambda a: (a.shape, a.dtype, a.tobytes()), array)

    def _visit_function(self, function: Any) -> None:
        names = names_in(function.__code__)
        self.names |= names.attributes
        if names.is_opaque or any(name not in sys.modules for name in names.imports):
            self._give_up(function)
            return
        self._pending += [sys.modules[name] for name in names.imports]
        self._identical.add(operator.attrgetter("__code__"), function)
        for attribute in ("__defaults__", "__kwdefaults__"):
            self._follow(operator.attrgetter(attribute), function)
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            if name == "__class__":  # for super(), which makes no instance
                self._visit_class(cell.cell_contents, is_made=False)
            else:
                self._follow(_contents, cell)
        for name in names.globals:
            self._follow(function.__globals__.get, name)
            if name not in function.__globals__:
                self._pending.append(getattr(builtins, name, None))
        self._add_owner(function)

    def _visit_class(self, kind: type, is_made: bool) -> None:
        if is_made and kind not in _TRANSPARENT and not _is_written_in_python(kind):
            self._give_up(kind)
        for base in filter(_is_python_class, kind.__mro__):
            for name, member in vars(base).items():
                is_implied = name not in _NEVER_IMPLIED or (is_made and name.endswith("init__"))
                if name.startswith("__") and isinstance(member, types.FunctionType) and is_implied:
                    self._follow(vars(base).get, name)
            self._add_owner(base)

    def _visit_object(self, value: Any) -> None:
        kind = type(value)
        if isinstance(value, dict | types.MappingProxyType):
            self._equal.add(list, value)
            self._pending += value
            for key in value:
                self._follow(value.get, key)
        elif isinstance(value, list):
            self._equal.add(len, value)
            for place in range(len(value)):
                self._follow(value.__getitem__, place)
        elif isinstance(value, _CONTAINERS):
            self._pending += value
            if isinstance(value, set):
                self._equal.add(list, value)
        elif not isinstance(value, _ATOMS) and not all(
            base in _TRANSPARENT or _is_written_in_python(base) for base in kind.__mro__
        ):
            self._give_up(value)
        if kind not in _CONTAINERS:
            self._identical.add(type, value)
            self._visit_class(kind, is_made=False)
            self._add_owner(value)
            self.names |= _read_by_libraries(value)

    def _visit_attributes(self, owner: object, names: set[str]) -> None:
        own = getattr(owner, "__dict__", {})
        if isinstance(owner, types.ModuleType) and owner.__name__.partition(".")[0] in _PURE:
            # NumPy imports some of its parts when they are first named.
            self._pending += [own[name] for name in names if name in own]
            if owner is np and "random" in names:
                self._give_up(np.random)
            return
        for name in names:
            members = (vars(base)[name] for base in type(owner).__mro__ if name in vars(base))
            inherited = next(members, _ABSENT)
            if isinstance(inherited, types.MemberDescriptorType) and not name.startswith("__"):
                self._follow(lambda name: getattr(owner, name, _ABSENT), name)
            elif name in own or inherited is not _ABSENT:
                self._follow(own.get, name)
                if isinstance(owner, type) and _may_make_instances(own.get(name)):
                    self._made.append(owner)


class _Readings:
    def __init__(self) -> None:
        self._reads: list[Callable[[Any], object]] = []
        self._keys: list[object] = []
        self._values: list[object] = []

    def add(self, read: Callable[[Any], object], key: object) -> object:
        self._reads.append(read)
        self._keys.append(key)
        self._values.append(read(key))
        return self._values[-1]

    def agree(self, test: Callable[[Any, Any], bool]) -> bool:
        return all(map(test, map(operator.call, self._reads, self._keys), self._values))


def _is_same(a: object, b: object) -> bool:
    return a is b or (type(a) is type(b) and isinstance(a, int | float) and repr(a) == repr(b))


def _contents(cell: types.CellType) -> object:
    try:
        return cell.cell_contents
    except ValueError:
        return _ABSENT


def _is_library(value: object) -> bool:
    """Whether it is a function or a class that reads nothing but its arguments."""
    module = getattr(value, "__module__", None) or ""
    if isinstance(value, types.FunctionType):
        module = value.__globals__.get("__name__", "")  # a wrapper takes the name of what it wraps
        if module.partition(".")[0] in _PURE and "<locals>" in value.__code__.co_qualname:
            return False
    is_pure = module.partition(".")[0] in _PURE and not module.startswith(_IMPURE_PARTS)
    is_own = module.startswith("boxamr.compiler.")
    return (is_pure or is_own) and isinstance(value, _CALLABLES)


def _read_by_libraries(value: object) -> set[str]:
    """All attributes of an object that has a library's methods, since those are not followed."""
    bases = list(filter(_is_python_class, type(value).__mro__))
    if not any(base.__module__.partition(".")[0] in _PURE for base in bases):
        return set()
    members = (item for base in bases for item in vars(base).items())
    slots = {name for name, member in members if isinstance(member, types.MemberDescriptorType)}
    return slots | set(getattr(value, "__dict__", ()))


def _may_make_instances(member: object) -> bool:
    code = getattr(member.__func__, "__code__", None) if isinstance(member, classmethod) else None
    return code is not None and names_in(code).calls_first_argument


def _is_written_in_python(kind: type) -> bool:
    """Then all of an instance's state is in attributes. Compiled classes are immutable."""
    is_heap_type, is_immutable = kind.__flags__ >> 9 & 1, kind.__flags__ >> 8 & 1
    is_compiled = isinstance(vars(kind).get("__new__"), types.BuiltinFunctionType)
    return bool(is_heap_type and not is_immutable and not is_compiled)


def _is_python_class(kind: type) -> bool:
    """Whether its members need watching."""
    return _is_written_in_python(kind) and kind.__module__ not in ("enum", "typing", "abc")

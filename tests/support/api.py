"""The public API as plain data. `make api` adds what is new to the record of it."""

import argparse
import ast
import enum
import functools
import importlib
import inspect
import json
import pkgutil
import textwrap

import boxamr as bx
import boxamr.apps
from boxamr.cli.app import FLAGS
from boxamr.cli.main import _parser
from boxamr.cli.standalone import COMMON_KEYS
from boxamr.inputs.keys import REQUIRED, as_words
from boxamr.run.keys import SECTIONS
from support import ROOT

RECORD = ROOT / "tests/public_api.jsonl"
PACKAGES = ("boxamr", "boxamr.tree", "boxamr.unstructured")
INTERNAL = "For boxamr's own use"
NOT_CONSTRUCTED = "boxamr makes these"
_POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def _own_classes(cls, exported):
    """It and its private bases, whose members show nowhere else."""
    public_bases = [base for base in cls.__mro__[1:] if base in exported]
    inherited = {each for base in public_bases for each in base.__mro__}
    return [c for c in cls.__mro__ if c.__module__.startswith("boxamr") and c not in inherited]


def _attributes(cls):
    tree = ast.parse(textwrap.dedent(inspect.getsource(cls)))
    assigned = (
        node.attr
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute)
        and isinstance(node.ctx, ast.Store)
        and ast.unparse(node.value) == "self"
    )
    return {*assigned, *vars(cls).get("__annotations__", ())}


def public_objects():
    """By full name: each class, function, method and property; None for plain attributes."""
    modules = [importlib.import_module(name) for name in PACKAGES]
    found = {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}
    exported = [each for each in found.values() if inspect.isclass(each)]
    for full_name, cls in list(found.items()):
        for owner in reversed(_own_classes(cls, exported)) if cls in exported else ():
            for name in sorted({*vars(owner), *_attributes(owner)}):
                member = inspect.getattr_static(cls, name, None)
                is_property = isinstance(member, property | functools.cached_property)
                if not is_property:
                    member = getattr(cls, name, None)
                    member = member if inspect.isroutine(member) else None
                if name[0] != "_" and not (member and INTERNAL in (inspect.getdoc(member) or "")):
                    found[f"{full_name}.{name}"] = member
    return found


def _parameters(function):
    def default(value):
        is_plain = value is None or isinstance(value, bool | int | float | str | tuple)
        return None if value is inspect.Parameter.empty else repr(value) if is_plain else "..."

    parameters = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, default(p.default)] for p in parameters if p.name != "self"]


def _describe(item):
    if inspect.isclass(item):
        bases = [
            base.__name__
            for base in item.__mro__[1:-1]
            if base.__name__ in (*bx.__all__, "ValueError", "OSError")
        ]
        if issubclass(item, enum.Enum):
            return {"values": [f"{each.name} = {each.value}" for each in item]}
        is_made = NOT_CONSTRUCTED not in " ".join(item.__doc__.split()) and not inspect.isabstract(
            item
        )
        is_made &= not issubclass(item, BaseException)
        return {"values": bases} | ({"parameters": _parameters(item)} if is_made else {})
    return {"parameters": _parameters(item)} if callable(item) else {}


def _keys():
    owners = {"Amr": [key for keys in SECTIONS.values() for key in keys], "App": COMMON_KEYS}
    classes = [getattr(bx, name) for name in bx.__all__]
    owners |= {
        f"{c.__name__}": c.keys
        for c in classes
        if isinstance(getattr(c, "keys", 0), tuple) and c.keys
    }
    for app in (each for each in pkgutil.iter_modules(boxamr.apps.__path__) if each.ispkg):
        module = importlib.import_module(f"boxamr.apps.{app.name}.__main__")
        own = [c for c in vars(module).values() if getattr(c, "__module__", "") == module.__name__]
        owners[f"app {app.name}"] = [key for c in own for key in getattr(c, "keys", ())]
        yield f"app {app.name}", {}
    for owner, keys in owners.items():
        for key in keys:
            default = None if key.default is REQUIRED else as_words(key.default)
            entry = {"kind": [key.kind.__name__, key.count], "default": default}
            yield f"{owner}: {key.name}", entry | {"values": [*key.choices, *key.aliases]}


def _flags():
    yield "flags of apps", {"values": list(FLAGS)}
    (commands,) = (a for a in _parser()._actions if isinstance(a, argparse._SubParsersAction))
    for name, parser in {"": _parser(), **commands.choices}.items():
        flags = [flag for action in parser._actions for flag in action.option_strings]
        required = [action.dest for action in parser._actions if action.required]
        yield f"command boxamr {name}".strip(), {"kind": required, "values": flags}


def present():
    names = {name: _describe(item) for name, item in public_objects().items()}
    return names | dict(_keys()) | dict(_flags())


def recorded():
    return dict(map(json.loads, RECORD.read_text().splitlines()))


def _calls_still_work(old, new):
    """Old parameters keep their names, places and defaults, and new ones are optional."""
    kinds = {name: (kind, default) for name, kind, default in new}
    for place, (name, kind, default) in enumerate(old):
        if name not in kinds or default not in (None, kinds[name][1]):
            return False
        if kind in _POSITIONAL and (new[place][0] != name or new[place][1] not in _POSITIONAL):
            return False
    added = [entry for entry in new if entry[0] not in {name for name, _, _ in old}]
    return all(default is not None or kind.startswith("VAR") for _, kind, default in added)


def breaks(old, new):
    """The names whose old uses would fail, or mean something else."""

    def is_kept(before, after):
        return (
            after is not None
            and before.get("kind") == after.get("kind")
            and before.get("default") in (None, after.get("default"))
            and set(before.get("values", ())) <= set(after.get("values", ()))
            and ("parameters" not in before or "parameters" in after)
            and _calls_still_work(
                before.get("parameters", []),
                after.get("parameters", []) if "parameters" in before else [],
            )
        )

    return [name for name, before in old.items() if not is_kept(before, new.get(name))]


if __name__ == "__main__":
    now = present()
    if RECORD.exists() and (broken := breaks(recorded(), now)):
        raise SystemExit(f"these would break users' programs: {', '.join(broken)}")
    RECORD.write_text("".join(f"{json.dumps(entry)}\n" for entry in sorted(now.items())))

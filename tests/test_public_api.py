"""What has been released keeps working."""

import ast
import inspect

import numpy as np
import pytest

from support import ROOT, api


def test_nothing_recorded_is_removed_or_changed():
    assert api.breaks(api.recorded(), api.present()) == []


def test_the_record_is_complete():
    assert api.present() == api.recorded(), "run `make api`"


def test_every_public_name_has_a_docstring():
    objects = {name: item for name, item in api.public_objects().items() if item is not None}
    assert [name for name, item in objects.items() if not inspect.getdoc(item)] == []


def test_the_ready_made_levels_use_nothing_that_is_marked_internal():
    def nodes(folder, kind):
        trees = (ast.parse(path.read_text()) for path in (ROOT / folder).rglob("*.py"))
        return [node for tree in trees for node in ast.walk(tree) if isinstance(node, kind)]

    internal = {
        node.name
        for node in nodes("boxamr", ast.FunctionDef)
        if (ast.get_docstring(node) or "").startswith(api.INTERNAL)
    }
    used = {node.attr for node in nodes("boxamr/physics", ast.Attribute)}
    assert internal
    assert used & internal <= {*dir(np), *dir(str)}  # which have members of the same names


@pytest.mark.parametrize(
    ("changed", "is_break"),
    [
        (lambda a, b=1, c=2, *, d=3, e=4: 0, False),
        (lambda a=0, b=1, d=3: 0, False),
        (lambda a, *, b=1, d=3: 0, True),
        (lambda a, c=0, b=1, *, d=3: 0, True),
        (lambda a, b=2, *, d=3: 0, True),
        (lambda a, b=1, *, d=3, e: 0, True),
        (lambda x, b=1, *, d=3: 0, True),
        (lambda a, b=1: 0, True),
        (None, True),
    ],
)
def test_the_check_tells_a_break_from_an_addition(changed, is_break):
    old = {"f": api._describe(lambda a, b=1, *, d=3: 0)}
    assert bool(api.breaks(old, {"f": api._describe(changed)})) == is_break

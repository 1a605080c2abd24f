import contextlib
import math
import random
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import boxamr as bx

KEYS = [
    bx.Key("n", int, 0),
    bx.Key("x", float, 0.0),
    bx.Key("flag", bool, False),
    bx.Key("name", str, ""),
    bx.Key("a.cells", int, 1, count="axis"),
    bx.Key("a.values", float, (), count="any"),
    bx.Key("a.words", str, (), count="any"),
]
PLAIN = '# Größe\nn = 3\nname = "two words"\na.cells = 4 -5\n'


def given_values(inputs, dim=2):
    settings = inputs.resolve(KEYS, dim)
    return {name: settings[name] for name in settings.given}


def read(text, dim=2):
    return given_values(bx.Inputs.from_text(text), dim)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("n=1 x = 2 # both", {"n": 1, "x": 2}),
        ("name = 8#x", {"name": "8#x"}),
        ('name = "a # b = c\nd"', {"name": "a # b = c\nd"}),
        ("a.words = (1, 2) (3 (4))", {"a.words": ("(1, 2)", "(3 (4))")}),
        ("a.values = 1 2 3\na.values = 4", {"a.values": (4,)}),
        ("a.values = 1 \\\n 2 \\ # more\n 3", {"a.values": (1, 2, 3)}),
        ("a.values = 1, 2,3", {"a.values": (1, 2, 3)}),
        ("a.cells = 1 2 3", {"a.cells": (1, 2)}),
        ("&fortin\n n = 5\n/\n! remark\nx = 1", {"x": 1}),
        ("x = 1.d-3", {"x": 1e-3}),
        ("n = 1.5e3", {"n": 1500}),
        ('n = 7/2  x = "2^3 + n * 0"', {"n": 3, "x": 8}),
        ('x = "if(1 < 2, sqrt(max(4, 1)), 1/0) * pi"', {"x": 2 * math.pi}),
        ("my_constants.k = 4\nn = 2*k", {"n": 8}),
        *[(f"flag = {word}", {"flag": True}) for word in ("T", "true", "yes", "ON", "2")],
        *[(f"flag = {word}", {"flag": False}) for word in ("f", "False", "no", "off", "0")],
    ],
)
def test_the_grammar(text, expected):
    assert read(text) == expected


def test_conditionals_follow_the_dimension():
    text = "#if AMREX_SPACEDIM == 1\nn=10\n#elif (AMREX_SPACEDIM < 3)\nn=20\n#else\nn=30\n#endif"
    assert [read(text, dim)["n"] for dim in (1, 2, 3)] == [10, 20, 30]


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "latin-1")),
        PLAIN.replace("\n", "\r\n").encode(),
        PLAIN.replace("\n", "\r").encode(),
        PLAIN.replace(" = ", "\t=\xa0").encode(),
        PLAIN.replace('"two words"', "“two words”").replace("-", "−").encode(),
        PLAIN.replace('"two words"', "“two words”").encode("cp1252"),
    ],
)
def test_editors_and_encodings_make_no_difference(content):
    Path("inputs").write_bytes(content)
    assert given_values(bx.Inputs("inputs")) == {"n": 3, "name": "two words", "a.cells": (4, -5)}


@pytest.mark.parametrize("name", ["inputs", "inputs.toml"])
def test_the_code_page_of_a_value_is_not_guessed(name):
    Path(name).write_bytes('n = 1\nname = "Воге"'.encode("cp1251"))
    with pytest.raises(bx.InputError, match=f"{name}:2: .* UTF-8"):
        bx.Inputs(name)


def test_toml_dicts_and_command_lines_agree_with_a_file():
    Path("in.toml").write_text('n = 3\nname = "two words"\n[a]\ncells = [4, -5]\n')
    Path("inputs").write_text("n = 1\n")
    sources = [
        bx.Inputs("in.toml"),
        bx.Inputs({"n": 3, "name": "two words", "a": {"cells": (4, -5)}}),
        bx.Inputs.from_command_line(
            ["inputs", "n=3", "name=two words", "a.cells=4", "-5", "--", "z"]
        ),
    ]
    assert [given_values(source) for source in sources] == [read(PLAIN)] * 3


def test_files_are_included_in_place():
    Path("base").write_text("n = 1\nx = 1\n")
    assert read("n = 2\nFILE = base\nx = 3") == {"n": 1, "x": 3}


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"0": "FILE = 1", "1": "FILE = 0"}, "include one another: 0 -> 1 -> 0"),
        ({str(n): f"FILE = {n + 1}" for n in range(40)}, "too many includes"),
        ({str(n): f"FILE = {n + 1}\n" * 9 for n in range(9)} | {"9": ""}, "too many includes"),
        ({"0": "#" * 2**21}, "1 MiB"),
        ({"0": "FILE = absent"}, "0:1: FILE: there is no file"),
        ({"0": "n = 1\0\0"}, "not a text file"),
        ({"0": "#if AMREX_SPACEDIM > 1\n" * 20}, "nested more than 16"),
        ({}, "cannot read the inputs file 0"),
    ],
)
def test_limits_are_refused_at_once(files, message):
    for name, text in files.items():
        Path(name).write_text(text)
    with pytest.raises(bx.InputError, match=message):
        bx.Inputs("0")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("flag", "found 'flag' on its own"),
        ("n =", "n has no value"),
        ('name = "open', "never closed"),
        ("n = 2.5", "n: expected an integer"),
        ("x = 0.5x", "x: '0.5x' is not a number"),
        ("x = 0,5", "decimal point"),
        ("x = nan", "finite"),
        ("x = 1/0", "has no value"),
        ("x = x + 1", "one value"),
        ("x = 2*x", "in terms of itself"),
        ("n = 9**9**9", "has no value"),
        ("a.cells = 4", "needs 2 values"),
        ("a.cels = 4 4", "Did you mean a.cells?"),
        ("flag = maybe", "true or false"),
        ("x = __import__('pathlib').Path('ran').touch()", "is not a number"),
    ],
)
def test_mistakes_name_their_line(line, message):
    with pytest.raises(bx.InputError, match=f"inputs:2: .*{message}"):
        read(f"# first line\n{line}")
    assert not Path("ran").exists()


def test_all_mistakes_are_listed_together():
    with pytest.raises(bx.InputError, match="inputs:1: .*\ninputs:2: "):
        read("n = one\nnmae = 2")


words = st.text(st.characters(codec="ascii", min_codepoint=32, exclude_characters='"'), max_size=8)


@given(
    st.integers(-(2**62), 2**62), st.lists(st.floats(allow_nan=False, allow_infinity=False)), words
)
def test_settings_survive_being_written_and_read(number, values, name):
    settings = bx.Inputs({"n": number, "a.values": values, "name": name}).resolve(KEYS, 2)
    assert dict(bx.Inputs.from_text(settings.to_text()).resolve(KEYS, 2)) == dict(settings)


def test_any_text_gives_settings_or_an_input_error():
    pieces = [
        *"=\n\"'(),\\#&/*-^[]. ",
        "n",
        "x",
        "a.cells",
        "1",
        "1e400",
        "if",
        "FILE",
        "#else",
        "é",
    ]
    choose, accepted = random.Random(0).choices, 0
    for length in range(4000):
        with contextlib.suppress(bx.InputError):
            accepted += bool(
                read(choose(["n = ", "x = ", ""])[0] + "".join(choose(pieces, k=length % 9)))
            )
    assert 0 < accepted < 4000

"""Commas, conditions, names and paths mean what their writer meant, or are refused."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import boxamr as bx
from support.problems import advection

KEYS = [
    bx.Key("n", int, 0),
    bx.Key("x", float, 0.0),
    bx.Key("point", float, 0.0, count="axis"),
    bx.Key("limits", float, (), count="level"),
    bx.Key("sizes", int, (), count="level"),
    bx.Key("name", str, ""),
    bx.Key("names", str, (), count="any"),
    bx.Key("file", str, "", path=True),
    bx.Key("prob.f(x,y,z)", str, ""),
    bx.Key("probe.*", float, None),
]
NAMES = [
    *("runs/2020–21", "Bob’s", "Bob's", "2024 #3", "#3", "a, b", "a,b", "M=2", "1 M=2", "a/M=2"),
    *("Größe/流れ", "007", "1e3", "1,5", "−5", "a  b", "a\xa0b", "(open", "[a]", "a\\", "’90s"),
    *("the “best” run", '5" pipe', "it's 5\"", "~5 cells", "a\u200bb", "!a", "&a"),
]


def settings(inputs, dim=2):
    return inputs.resolve(KEYS, dim)


def read(text, dim=2):
    return settings(bx.Inputs.from_text(text), dim)


@pytest.mark.parametrize(
    "line",
    [
        *(f"point = {v}" for v in ("0,0 -9,81", "0 -9,81", "0, -9,81", "(2,5 8,9)", '"2,5 8,9"')),
        *(f"point = {v}" for v in ("2,5,8,9", "1,5e-3 2", "0.5 2,5*pi", "0,05", "[1,5, 2,5]")),
        *(f"limits = {v}" for v in ("0,02 0,05", "0,5", "1,5", "1,5, 2,5", "1, 0,5", "1 ,5 2")),
        *("sizes = 1,024", "sizes = 1,200 64", "x = ,5", "n = ,5"),
    ],
)
def test_a_comma_within_a_number_is_refused(line):
    for inputs in (bx.Inputs.from_text(line), bx.Inputs(None, [line])):
        with pytest.raises(bx.InputError, match="decimal point"):
            settings(inputs)


@pytest.mark.parametrize("value", ["0,0 -9,81", ["0", "-9,81"]])
def test_a_decimal_comma_in_a_dict_is_refused(value):
    with pytest.raises(bx.InputError, match="decimal point"):
        settings(bx.Inputs({"point": value}))


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("point = 2,1", (2, 1)),
        ("point = (2,1)", (2, 1)),
        ("point = 2,1,3", (2, 1)),
        ("point = 0,-9.81", (0, -9.81)),
        ("point = max(1,2) min(3,4)", (2, 3)),
        ("limits = 1,2,3", (1, 2, 3)),
        ("limits = 0.5,1 2", (0.5, 1, 2)),
        ("limits = 1e-3,2", (1e-3, 2)),
        ("limits = 1, −5", (1, -5)),
        ("sizes = 2,4", (2, 4)),
        ("sizes = 64,128", (64, 128)),
    ],
)
def test_commas_between_numbers_part_them(line, expected):
    found = read(line)
    assert (found[line.split()[0]], found.notes) == (expected, [])


def test_a_doubtful_comma_is_remarked_on():
    assert read("limits = 1, 2,5").notes == ["inputs:1: limits: 2,5 is read as two values"]


@pytest.mark.parametrize(
    ("line", "dims"),
    [
        ("#if D == 2 || D == 3", [2, 3]),
        ("#if (D == 1) || (D == 3) // odd", [1, 3]),
        ("#if D > 1 && D < 3", [2]),
        ("#if D == 1 || D == 2 && D == 3", [1]),
        ("#if(!(D == 2))", [1, 3]),
        ("#if !D == 1", []),
        ("# if 2 <= D /* not a line */", [2, 3]),
        ("#if D == 1 or not (D < 3)", [1, 3]),
        ("#if defined(D) && D != 3", [1, 2]),
        ("#if !defined D", []),
        ("#ifdef D", [1, 2, 3]),
        ("#ifndef D", []),
        ("#if BL_SPACEDIM == 2", [2]),
        ("#if 0", []),
        ("#if D == 1\n#elif D == 1 || D == 3", [3]),
        ("#if D == 1\n#else if D == 2", [2]),
    ],
)
def test_conditions_mean_what_they_do_in_c(line, dims):
    text = line.replace(" D", " AMREX_SPACEDIM").replace("(D", "(AMREX_SPACEDIM")
    text = text.replace("!D", "!AMREX_SPACEDIM") + "\nn = 1\n#else\nx = 1\n#endif"
    assert [dim for dim in (1, 2, 3) if read(text, dim)["n"]] == dims
    assert not any(read(text, dim)["x"] for dim in dims)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("#ifdef AMREX_USE_GPU", "1: AMREX_USE_GPU is not known"),
        ("#if USE_EB && AMREX_SPACEDIM == 2", "1: USE_EB is not known"),
        ("#if AMREX_SPACEDIM = 2", "1: expected a test"),
        ("#if AMREX_SPACEDIM == 2 | 3", "1: expected a test"),
        ("#if AMREX_SPACEDIM == 2\n#elif fast", "2: fast is not known"),
        ("#if AMREX_SPACEDIM == 2\n#else\n#else", "3: #else comes after"),
        ("#if AMREX_SPACEDIM == 2\n#else AMREX_SPACEDIM == 3", "2: #else takes no test"),
    ],
)
def test_other_conditions_are_refused(lines, message):
    with pytest.raises(bx.InputError, match=f"inputs:{message}"):
        read(f"{lines}\nn = 1\n#endif")


def test_comments_that_begin_like_conditions_stay_comments():
    comments = ["# if CFL > 1", "#if needed", "# if you set AMREX_SPACEDIM", "# else", "#else none"]
    assert read("\n".join([*comments, "n = 1"]))["n"] == 1


@pytest.mark.parametrize("key", ["prob.f(x,y,z)", "prob.f(x, y, z)"])
def test_a_key_may_have_arguments(key):
    sources = bx.Inputs.from_text(f'{key} = "1 + x"'), bx.Inputs(None, [f"{key}=1 + x"])
    assert [settings(each)["prob.f(x,y,z)"] for each in sources] == ["1 + x"] * 2


@pytest.mark.parametrize("key", ["name", "file"])
@pytest.mark.parametrize("name", NAMES)
def test_text_stays_as_typed(key, name):
    escaped = name.replace("\\", "\\\\").replace('"', '\\"')
    Path("in.toml").write_text(f'{key} = "{escaped}"\nn = 1', "utf-8")
    Path("inputs").write_text('{} = "{}"\nn = 1'.format(key, name.replace('"', '""')), "utf-8")
    for inputs in (
        bx.Inputs("in.toml"),
        bx.Inputs("inputs"),
        bx.Inputs({key: name, "n": 1}),
        bx.Inputs.from_command_line(["n=1", f"{key}={name}"]),
        bx.Inputs.from_command_line([f"{key}={name}", "n", "=", "1"]),
    ):
        found = settings(inputs)
        assert (found[key], found["n"]) == (name, 1)
        assert dict(read(found.to_text())) == dict(found)


@pytest.mark.parametrize("name", ["2020–21", "Bob’s", "a,b", "runs/M=2", "a/“b”", "007", "a#3"])
def test_a_name_without_blanks_needs_no_quotes(name):
    assert read(f"file = {name} # comment")["file"] == name


def test_a_list_keeps_a_name_with_blanks_whole():
    for inputs in (bx.Inputs({"names": ["my file"]}), bx.Inputs.from_text('names = "my file"')):
        assert settings(inputs)["names"] == ("my file",)
    assert settings(bx.Inputs({"names": "a b"}))["names"] == ("a", "b")


def test_a_command_line_may_still_hold_quotes_and_several_keys():
    for words in (['name="a b" n=1'], ["name=“a", "b”", "n=1"], ["n=1 name='a b'"]):
        found = settings(bx.Inputs(None, words))
        assert (found["name"], found["n"]) == ("a b", 1)


def test_one_word_may_go_on_with_declared_keys():
    found = settings(bx.Inputs(None, "file=. n=1"))
    assert (found["file"], found["n"]) == (".", 1)


def test_toml_from_a_word_processor():
    Path("in.toml").write_text("name = “Bob’s 1–2”\nfile = ‘a’ # it's\nn\xa0= −5", "utf-8")
    found = settings(bx.Inputs("in.toml"))
    assert (found["name"], found["file"], found["n"]) == ("Bob’s 1–2", "a", -5)


texts = st.text(" \t\"'“”‘’–,=#()[]\\/a1é\xa0\u200b", max_size=6)


@given(texts, st.lists(texts, max_size=3), texts.filter(bool))
def test_any_text_survives_being_written_and_read(name, names, probe):
    found = settings(bx.Inputs({"name": name, "names": names, f"probe.{probe}": 1}))
    assert (found["name"], found["names"]) == (name, tuple(names))
    assert dict(read(found.to_text())) == dict(found)


def test_a_leading_tilde_is_the_home_directory(monkeypatch):
    home = Path("home").absolute()
    home.mkdir()
    monkeypatch.setenv("HOME", str(home))
    (home / "a=b").write_text("FILE = ~/more\nname = ~/a")
    (home / "more").write_text("file = ~/a")
    found = settings(bx.Inputs.from_command_line(["~/a=b"]))
    assert (found["file"], found["name"]) == (f"{home}/a", "~/a")

    often = {"amr.plot_int": 1, "amr.check_int": 1, "amr.diag_integrals": "u", "max_step": 0}
    advection(often | {"amr.output_dir": "~/out", "amr.check_file": "~/c"}).run()
    amr = advection({"amr.restart": "~/c00000"})
    assert amr.write_plotfile("~/p") == home / "p"
    assert bx.compare("~/p", bx.Plotfile("~/out/plt00000")).agrees()
    bx.plot("~/p", output="~/p.png")
    bx.animate(["~/p"], "u", "~/p.gif")
    assert all((home / name).exists() for name in ("p.png", "p.gif", "out/diagnostics.csv"))
    assert not Path("~").exists()

    advection(often | {"amr.output_dir": "./~"}).run()
    assert Path("~/plt00000").is_dir()

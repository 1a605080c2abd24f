"""Reads code from the manual, and keeps its generated passages up to date."""

import re

from support import ROOT

_BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.M | re.S)


def code_blocks(page):
    """Each with its language."""
    return _BLOCK.findall((ROOT / page).read_text())


def _passage(name):
    return re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.S)


def with_passage(page, name, text):
    """The page with new text between <!-- name --> and <!-- end -->."""
    content, count = _passage(name).subn(
        lambda m: f"{m[1]}{text}\n{m[2]}", (ROOT / page).read_text()
    )
    assert count == 1
    return content


def write_passage(page, name, text):
    (ROOT / page).write_text(with_passage(page, name, text))


def table(titles, rows):
    lines = [titles, ["---"] * len(titles), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)

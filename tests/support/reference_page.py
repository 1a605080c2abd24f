"""Writes the tables of docs/inputs.md from the declarations of the keys."""

import boxamr as bx
from boxamr.apps.shock_bubble.__main__ import ShockBubble
from boxamr.inputs import describe_keys
from boxamr.run.keys import SECTIONS, own_keys
from support.pages import write_passage


def key_tables():
    classes = {"GasLevel": own_keys(bx.GasLevel), "ConservationLaw": own_keys(bx.ConservationLaw)}
    sections = SECTIONS | classes | {"The shock bubble": ShockBubble.keys}
    return "\n\n".join(
        f"## {title}\n\n{describe_keys(keys, True)}" for title, keys in sections.items()
    )


if __name__ == "__main__":
    write_passage("docs/inputs.md", "keys", key_tables())

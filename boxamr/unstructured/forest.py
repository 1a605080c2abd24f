"""The part of the hierarchy that a rank holds: leaves, their ancestors and the nodes of both."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from boxamr._kernels import Array, Floats, Ints, Mask
from boxamr._kernels.mesh_keys import KeyIndex, joint_keys
from boxamr.unstructured.shapes import by_shape

MAX_LEVEL = 21
LEVEL_BITS = 5
_CHUNK = 1 << 14


@dataclass(frozen=True, kw_only=True)
class Table:
    """Arrays with a row for each item, the user's fields among them."""

    fields: dict[str, Array] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(next(iter(_columns(self).values())))

    def take(self, rows: Ints | slice) -> Self:
        def taken(columns: dict[str, Array]) -> dict[str, Any]:
            if isinstance(rows, slice):
                return {name: column[rows] for name, column in columns.items()}
            return {name: column.take(rows, axis=0) for name, column in columns.items()}

        return type(self)(fields=taken(self.fields), **taken(_columns(self)))

    def extended(self, parts: Iterable[Self], count: int) -> Self:
        """These rows and the parts', `count` in all. The parts may be made one by one."""

        def blank(columns: dict[str, Array]) -> dict[str, Any]:
            return {name: np.empty((count, *v.shape[1:]), v.dtype) for name, v in columns.items()}

        columns, fields, start = blank(_columns(self)), blank(self.fields), 0
        for part in chain([self], parts):
            for whole, pieces in ((columns, _columns(part)), (fields, part.fields)):
                for name, piece in pieces.items():
                    whole[name][start : start + len(part)] = piece
            start += len(part)
        return type(self)(fields=fields, **columns)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        first, *others = [part for part in parts if len(part)] or parts[:1]
        return first.extended(others, sum(map(len, parts))) if others else first


def _columns(table: Table) -> dict[str, Array]:
    return {name: column for name, column in vars(table).items() if name != "fields"}


@dataclass(frozen=True, kw_only=True)
class Nodes(Table):
    """A node's key is a hash of the keys between which it was born, so all ranks agree on it."""

    keys: Ints
    owners: NDArray[np.int32]
    points: Floats

    @property
    def generations(self) -> Ints:
        """0 for the first mesh's nodes, else the level of the elements that they were born with."""
        return self.keys[:, 0] >> 58

    def oldest(self, members: Ints) -> Ints:
        """The node of least key in each row. Its owner answers for the row."""
        columns = self.keys[:, 0][members].argmin(axis=1)
        return np.take_along_axis(members, columns[:, None], axis=1)[:, 0]

    def homes(self, members: Ints) -> NDArray[np.int32]:
        """The rank that answers for each row of nodes."""
        if members.size > len(self) and self.owners.min() == self.owners.max():
            return np.full(len(members), self.owners[0])
        owners = self.owners.take(members)
        homes = owners[:, 0].copy()
        divided = np.flatnonzero(any_in_row(owners != owners[:, :1]))
        homes[divided] = self.owners[self.oldest(members[divided])]
        return homes

    def joint_keys(self, members: Ints, levels: Ints) -> Ints:
        """The key of each row of nodes, which is also that of the node at its centre."""
        return joint_keys(self.keys, np.ascontiguousarray(members), levels)


@dataclass(frozen=True, kw_only=True)
class Elements(Table):
    """An id is (root and level, path). The path has three bits a level, from the top bit down.

    A triangle among quadrilaterals repeats its last corner.
    """

    ids: Ints
    kinds: NDArray[np.int8]
    slots: NDArray[np.int8]
    corners: Ints
    labels: NDArray[np.int32]  # of each face: an entry of Tags
    parents: Ints  # rows of the ancestors, or -1

    @property
    def levels(self) -> Ints:
        return self.ids[:, 0] & (1 << LEVEL_BITS) - 1

    @property
    def roots(self) -> Ints:
        return self.ids[:, 0] >> LEVEL_BITS

    def renumbered(self, nodes: Ints | None, ancestors: Ints | None) -> Self:
        """With the new number of each node and each ancestor; None leaves them."""
        corners = self.corners if nodes is None else nodes.take(self.corners)
        parents = self.parents if ancestors is None else np.append(ancestors, -1)[self.parents]
        return replace(self, corners=corners, parents=parents)

    def volumes(self, points: Floats) -> Floats:
        result = np.empty(len(self))
        for shape, rows in by_shape(self.kinds):
            for part in chunks(len(rows)):
                result[rows[part]] = shape.volumes(points[self.corners[rows[part], : shape.size]])
        return result


@dataclass(frozen=True)
class Forest:
    """`covered` has, for each ancestor, a bit for each side that lies in a side of some leaf."""

    nodes: Nodes
    leaves: Elements
    ancestors: Elements
    covered: Ints

    @property
    def dim(self) -> int:
        return int(self.nodes.points.shape[1])

    def part(self, rows: Ints | slice) -> "Forest":
        """Those leaves, with only the ancestors and nodes that they need."""
        leaves = self.leaves.take(rows)
        is_kept = np.zeros(len(self.ancestors) + 1, dtype=bool)  # the last stands for "none"
        is_kept[leaves.parents] = is_kept[-1] = True
        front = np.flatnonzero(is_kept[:-1])
        while len(front):
            was_kept = is_kept.copy()
            is_kept[self.ancestors.parents[front]] = True
            front = np.flatnonzero(is_kept != was_kept)
        ancestors, ancestor_numbers = _kept(self.ancestors, is_kept[:-1])
        is_used = np.zeros(len(self.nodes), dtype=bool)
        is_used[leaves.corners] = is_used[ancestors.corners] = True
        nodes, node_numbers = _kept(self.nodes, is_used)
        return Forest(
            nodes,
            leaves.renumbered(node_numbers, ancestor_numbers),
            ancestors.renumbered(node_numbers, ancestor_numbers),
            self.covered[is_kept[:-1]],
        )

    @staticmethod
    def merge(parts: Sequence["Forest"]) -> "Forest":
        """The union of parts that have no leaf in common."""
        if len(parts) == 1:
            return parts[0]
        nodes = Nodes.join([part.nodes for part in parts])
        node_index = KeyIndex(nodes.keys)
        ancestor_index = KeyIndex(np.concatenate([part.ancestors.ids for part in parts]))
        node_numbers = split_like(node_index.numbers, [part.nodes for part in parts])
        ancestor_numbers = split_like(ancestor_index.numbers, [part.ancestors for part in parts])

        def joined(tables: list[Elements]) -> Elements:
            renumbered = map(Elements.renumbered, tables, node_numbers, ancestor_numbers)
            return Elements.join(list(renumbered))

        return Forest(
            nodes.take(node_index.firsts),
            joined([part.leaves for part in parts]),
            joined([part.ancestors for part in parts]).take(ancestor_index.firsts),
            np.concatenate([part.covered for part in parts])[ancestor_index.firsts],
        )


def _kept(table: Any, is_kept: Mask) -> tuple[Any, Ints | None]:
    if is_kept.all():
        return table, None
    return table.take(np.flatnonzero(is_kept)), np.cumsum(is_kept) - 1


def chunks(count: int) -> list[slice]:
    """Runs of rows whose temporaries fit in the cache."""
    return [slice(start, start + _CHUNK) for start in range(0, count, _CHUNK)]


def distinct(numbers: Ints, count: int) -> tuple[Ints, Ints]:
    """As np.unique with its inverse, in linear time, for numbers below `count`."""
    is_present = np.zeros(count, dtype=bool)
    is_present[numbers] = True
    return np.flatnonzero(is_present), (np.cumsum(is_present) - 1)[numbers]


def split_like(values: Array, parts: Sequence[Any]) -> list[Array]:
    """Pieces of the values, as long as the parts are."""
    return np.split(values, np.cumsum([len(part) for part in parts])[:-1]) if parts else []


def any_in_row(mask: Mask) -> Mask:
    """As mask.any(axis=1), which is slow on short rows."""
    result = mask[:, 0].copy()
    for column in mask.T[1:]:
        result |= column
    return result


def depth_first(leaves: Elements) -> Ints:
    """The order of the leaves by root, then by path."""
    roots, paths = leaves.roots, leaves.ids[:, 1]
    bits = 3 * int(leaves.levels.max(initial=0))
    if bits + int(roots.max(initial=0)).bit_length() > 63:
        return np.lexsort((paths, roots))
    # The leaves come in a few sorted runs, which a stable sort of one word merges in linear time.
    return np.argsort(roots << bits | paths >> 63 - bits, kind="stable")

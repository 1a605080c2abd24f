"""Splits leaves and joins families, and carries the fields along."""

from dataclasses import replace

import numpy as np

from boxamr._kernels import Array, Floats, Ints
from boxamr._kernels.mesh_keys import KeyIndex
from boxamr._kernels.mesh_sides import number_sides
from boxamr.parallel import Communicator
from boxamr.parallel.halo import rows_by_rank
from boxamr.unstructured.forest import MAX_LEVEL, Elements, Forest, Nodes, chunks, distinct
from boxamr.unstructured.hanging import Contacts
from boxamr.unstructured.routes import Meeting, halo_of
from boxamr.unstructured.shapes import OPPOSITE_EDGES, Shape, by_shape, shortest_diagonals


def adapted(forest: Forest, marks: Ints, two_to_one: bool, comm: Communicator) -> Forest:
    """The forest after the marks. Collective.

    It holds only owned leaves, and only the owners' values at the nodes count.
    """
    contacts = Contacts(forest, comm) if two_to_one or comm.size > 1 else None
    marks = _amended(forest, marks, contacts if two_to_one else None, comm)
    nodes = forest.nodes
    if contacts and comm.size > 1:
        nodes = _with_remote_centers(nodes, marks, contacts)
        halo = halo_of(nodes.keys, nodes.owners, comm)
        for values in (nodes.points, *nodes.fields.values()):
            halo.update(values)

    leaves = [forest.leaves.take(np.flatnonzero(marks == 0))]
    leaves.append(_parents(forest, np.flatnonzero(marks < 0), comm))
    ancestors = forest.ancestors
    for shape, rows in by_shape(forest.leaves.kinds, np.flatnonzero(marks > 0)):
        parents = forest.leaves.take(rows)
        nodes, lattices = _with_lattices(nodes, parents, shape)
        leaves.append(_children(parents, len(ancestors), lattices, nodes.points, shape))
        ancestors = Elements.join([ancestors, replace(parents, fields={})])
    covered = np.zeros(len(ancestors), dtype=np.int64)
    return Forest(nodes, Elements.join(leaves), ancestors, covered).part(slice(None))


def _with_remote_centers(nodes: Nodes, marks: Ints, contacts: Contacts) -> Nodes:
    """Add, still without values, the nodes that hang on leaves about to split.

    They have an owner and values already, which a split must not invent anew.
    """
    sides = contacts.of_leaves
    owners = contacts.at_centers(nodes.owners)
    needed = np.flatnonzero((owners >= 0) & (marks[sides.rows] > 0))
    index = KeyIndex(sides.keys[needed])
    needed = needed[index.firsts[index.rows_in(nodes.keys)[index.firsts] < 0]]
    blanks = nodes.take(np.zeros(len(needed), dtype=np.int64))
    extra = replace(blanks, keys=sides.keys[needed], owners=owners[needed].astype(np.int32))
    return Nodes.join([nodes, extra])


def _with_lattices(nodes: Nodes, parents: Elements, shape: Shape) -> tuple[Nodes, Ints]:
    """The nodes with the new ones added, and lattices[parent, place]."""
    corners, levels = parents.corners, parents.levels
    ends = np.cumsum([shape.size, *map(len, shape.sources)])
    lattices = np.empty((len(parents), ends[-1]), dtype=np.int64)
    lattices[:, : shape.size] = corners[:, : shape.size]
    valences = np.bincount(corners.ravel(), minlength=len(nodes))
    # Only a node younger than the corners of some parent can be at a side's centre already.
    young = np.flatnonzero(nodes.generations > levels.min())
    present = KeyIndex(nodes.keys[young])
    births, count = [], len(nodes)
    for sides, numbers in zip(shape.sources, np.split(lattices, ends, axis=1)[1:], strict=False):
        rows, members = number_sides(corners, sides, valences, numbers)
        keys = nodes.joint_keys(members, levels[rows])
        found = present.rows_in(keys)
        if (is_present := found >= 0).any():
            is_new = np.ones(len(keys), dtype=bool)
            is_new[found[is_present]] = False
            places = count - 1 + np.cumsum(is_new)
            places[found[is_present]] = young[is_present]
            numbers[:], keys, members = places[numbers], keys[is_new], members[is_new]
        else:
            numbers += count
        births.append((keys, members))
        count += len(keys)
    born = (
        _born(nodes, keys[part], members[part])
        for keys, members in births
        for part in chunks(len(keys))
    )
    return nodes.extended(born, count), lattices


def _born(nodes: Nodes, keys: Ints, between: Ints) -> Nodes:
    return Nodes(
        keys=keys,
        owners=nodes.homes(between),
        points=_interpolated(nodes.points, between),
        fields={name: _interpolated(values, between) for name, values in nodes.fields.items()},
    )


def _interpolated(values: Array, members: Ints) -> Array:
    """The mean over each row, or the least of integers.

    Opposite corners are added first, so the bits do not depend on which element sees a face.
    """
    terms = [values.take(column, axis=0) for column in members.T]
    is_inexact = values.dtype.kind in "fc"
    while half := len(terms) // 2:
        pairs = zip(terms[:half], terms[half:], strict=True)
        terms = [(a + b) / 2 if is_inexact else np.minimum(a, b) for a, b in pairs]
    return np.asarray(terms[0])


def _children(
    parents: Elements, first_row: int, lattices: Ints, points: Floats, shape: Shape
) -> Elements:
    count, width = shape.n_children, parents.corners.shape[1]
    n_faces = parents.labels.shape[1]
    places = shape.children[:, np.minimum(np.arange(width), shape.size - 1)]
    # A face inside the parent takes its label from an extra column of zeros.
    faces = np.full((len(places), n_faces), n_faces)
    faces[:, : len(shape.faces)] = np.minimum(shape.carriers[:, : len(shape.faces)], n_faces)
    labels = np.pad(parents.labels, [(0, 0), (0, 1)])
    digits = np.arange(count)
    if len(places) == count:
        slots = np.tile(digits.astype(np.int8), (len(parents), 1))
        corners, labels = lattices.take(places, axis=1), labels.take(faces, axis=1)
    else:
        corners_of = (points.take(parents.corners[part], axis=0) for part in chunks(len(parents)))
        cuts = np.concatenate([shortest_diagonals(each) for each in corners_of])
        slots = count * cuts[:, None].astype(np.int8) + digits.astype(np.int8)
        corners, labels = _picked(lattices, places, cuts), _picked(labels, faces, cuts)
    ids = np.empty((len(parents), count, 2), dtype=np.int64)
    ids[..., 0] = parents.ids[:, :1] + 1
    ids[..., 1] = parents.ids[:, 1:] | digits << 3 * (MAX_LEVEL - 1 - parents.levels[:, None])
    return Elements(
        ids=ids.reshape(-1, 2),
        kinds=parents.kinds.repeat(count),
        slots=slots.ravel(),
        corners=corners.reshape(-1, width),
        labels=labels.reshape(-1, n_faces),
        parents=(first_row + np.arange(len(parents))).repeat(count),
        fields={name: values.repeat(count, axis=0) for name, values in parents.fields.items()},
    )


def _picked(values: Array, columns: Ints, cuts: Ints) -> Array:
    """Of each tetrahedron's row, the columns[slot, n] of the eight children of its cut."""
    by_cut = columns.reshape(len(OPPOSITE_EDGES), -1)
    result = np.empty((len(values), by_cut.shape[1]), values.dtype)
    for part in chunks(len(values)):
        result[part] = np.take_along_axis(values[part], by_cut[cuts[part]], axis=1)
    return result


def _parents(forest: Forest, rows: Ints, comm: Communicator) -> Elements:
    """The parents that this rank answers for, of families that coarsen. Collective.

    A parent's oldest corner is also that of a child, so its home holds the parent already.
    """
    leaves, ancestors, count = forest.leaves, forest.ancestors, 2**forest.dim
    columns = [leaves.slots[rows], *(values[rows] for values in leaves.fields.values())]
    if has_means := any(values.dtype.kind in "fc" for values in columns):
        columns.append(leaves.take(rows).volumes(forest.nodes.points))
    parents = leaves.parents[rows]
    if comm.size > 1:
        parents, *columns = _at_homes(forest, parents, columns, comm)
    parents, family_of = distinct(parents, len(ancestors))
    families = np.empty((count, len(parents)), dtype=np.int64)
    families[columns[0] & count - 1, family_of] = np.arange(len(family_of))
    volumes = columns.pop()[families] if has_means else np.ones((count, 1))
    fields = {
        name: _restricted(column[families], volumes / sum(volumes))
        for name, column in zip(leaves.fields, columns[1:], strict=True)
    }
    return replace(ancestors.take(parents), fields=fields)


def _at_homes(
    forest: Forest, parents: Ints, columns: list[Array], comm: Communicator
) -> list[Array]:
    """The children's parents and columns, once each child is at its parent's home."""
    ids, homes = forest.ancestors.ids, forest.nodes.homes(forest.ancestors.corners)[parents]
    stays, away = homes == comm.rank, np.flatnonzero(homes != comm.rank)
    parcels = {
        rank: [ids[parents[rows]], *(column[rows] for column in columns)]
        for rank, rows in rows_by_rank(homes[away], away).items()
    }
    own = [ids[:0], *(column[stays] for column in columns)]
    guests, *joined = map(np.concatenate, zip(own, *comm.alltoall(parcels).values(), strict=True))
    return [np.append(parents[stays], KeyIndex(guests).rows_in(ids)), *joined]


def _restricted(values: Array, shares: Floats) -> Array:
    """The mean by volume of values[child, family], exact if they agree; the least of integers."""
    if values.dtype.kind not in "fc":
        return np.asarray(values.min(axis=0))
    shares = shares.reshape(shares.shape + (1,) * (values.ndim - 2))
    with np.errstate(invalid="ignore"):
        mean = sum(shares * values)
    return np.where((values == values[0]).all(axis=0), values[0], mean).astype(values.dtype)


def _amended(forest: Forest, marks: Ints, balance: Contacts | None, comm: Communicator) -> Ints:
    """Marks with which families coarsen whole and, if asked, levels stay balanced. Collective.

    A mark is only ever raised, so the result does not depend on the order or on the partition.
    """
    leaves = forest.leaves
    levels = leaves.levels
    marks = np.maximum(marks, -levels)
    willing = np.flatnonzero(marks < 0)
    parents, family_of = distinct(leaves.parents[willing], len(forest.ancestors))
    homes = forest.nodes.homes(forest.ancestors.corners[parents])
    families = Meeting(forest.ancestors.ids[parents], homes, comm)
    while True:
        votes = np.bincount(family_of[marks[willing] < 0], minlength=len(parents))
        is_divided = families.reduce(np.add, votes, 0) < 2**forest.dim
        stopped = willing[is_divided[family_of]]
        marks[stopped] = np.maximum(marks[stopped], 0)
        if balance is None:
            return marks
        least = _finest_neighbours(forest, levels + marks, balance) - 1 - levels
        if not comm.any(bool((least > marks).any())):
            return marks
        marks = np.maximum(marks, least)


def _finest_neighbours(forest: Forest, levels: Ints, contacts: Contacts) -> Ints:
    """In a balanced mesh, leaves that touch share a corner, or one has the other's mid-side."""
    around = contacts.largest_around(levels)
    finest = levels.copy()
    for column in forest.leaves.corners.T:
        np.maximum(finest, around[column], out=finest)
    np.maximum.at(finest, contacts.of_leaves.rows, contacts.at_centers(around))
    return finest

"""Turns the owned leaves into a meshio.Mesh or a picture."""

from dataclasses import replace

import meshio
import numpy as np

from boxamr.parallel import Communicator
from boxamr.paths import PathLike
from boxamr.pictures.cells import RootFigure, plot_cells
from boxamr.unstructured.forest import Forest, depth_first
from boxamr.unstructured.importing import PHYSICAL
from boxamr.unstructured.shapes import by_shape
from boxamr.unstructured.tags import Tags


def _flat(forest: Forest) -> Forest:
    """The leaves and their corners alone."""
    orphans = replace(forest.leaves, parents=np.full(len(forest.leaves), -1))
    return replace(forest, leaves=orphans).part(slice(None))


def piece(forest: Forest, tags: Tags) -> meshio.Mesh:
    """This rank's elements, without the tagged faces."""
    return _as_meshio(_flat(forest), replace(tags, of_label=()))


def gathered(forest: Forest, tags: Tags, comm: Communicator) -> meshio.Mesh | None:
    """All ranks' elements on rank 0, ordered like the nodes by identity. Collective."""
    parts = comm.alltoall({0: _flat(forest)})
    if comm.rank:
        return None
    whole = Forest.merge(list(parts.values()))
    order = np.lexsort(whole.nodes.keys.T[::-1])
    leaves = whole.leaves.take(depth_first(whole.leaves)).renumbered(np.argsort(order), None)
    return _as_meshio(replace(whole, nodes=whole.nodes.take(order), leaves=leaves), tags)


def _as_meshio(forest: Forest, tags: Tags) -> meshio.Mesh:
    """Tagged faces follow the elements, once for each tag, with zeros for the elements' fields."""
    leaves, dim = forest.leaves, forest.dim
    blocks = list(by_shape(leaves.kinds))
    cells = [(shape.name, leaves.corners[rows, : shape.size]) for shape, rows in blocks]
    data = {name: [values[rows] for _, rows in blocks] for name, values in leaves.fields.items()}
    faces, labels = [], []
    for shape, rows in blocks if any(tags.of_label) else ():
        chosen, sides = np.nonzero(leaves.labels[rows] > 1)
        faces.append(leaves.corners[rows[chosen, None], shape.faces[sides]])
        labels.append(leaves.labels[rows[chosen], sides])
    if faces:
        nodes, label = np.concatenate(faces), np.concatenate(labels)
        # A face inside the domain is seen from both sides.
        once = np.sort(np.unique(np.sort(nodes), axis=0, return_index=True)[1])
        groups = {tag: nodes[once[tags.labels_with([tag])[label[once]]]] for tag in tags.numbers}
        tag_of = np.repeat(list(groups), [len(group) for group in groups.values()])
        data.setdefault(PHYSICAL, [np.zeros(len(rows), dtype=np.int64) for _, rows in blocks])
        cells.append((blocks[0][0].face_name, np.concatenate(list(groups.values()))))
        for name, pieces in data.items():
            blank = np.zeros_like(pieces[0], shape=(len(tag_of), *pieces[0].shape[1:]))
            pieces.append(tag_of if name == PHYSICAL else blank)
    names = {name: np.array([tag, dim - 1]) for name, tag in tags.names.items()}
    names |= {name: np.array([tag, dim]) for name, tag in tags.region_names.items()}
    nodes_data = {name: values.copy() for name, values in forest.nodes.fields.items()}
    return meshio.Mesh(forest.nodes.points.copy(), cells, nodes_data, data, names)


def picture(
    forest: Forest, names: list[str], output: PathLike | None, comm: Communicator
) -> RootFigure:
    """A nodal field is drawn by its mean over the corners, and a vector by its length."""
    if forest.dim != 2:
        raise ValueError("only a 2D mesh can be plotted: write a 3D one to a .vtu or .pvtu file")
    leaves, nodes = forest.leaves, forest.nodes
    known = {"level": leaves.levels, "rank": np.full(len(leaves), comm.rank)} | leaves.fields
    panels = {}
    for name in names:
        if name in nodes.fields:
            values = np.zeros((len(leaves), *nodes.fields[name].shape[1:]))
            for shape, rows in by_shape(leaves.kinds):
                values[rows] = nodes.fields[name][leaves.corners[rows, : shape.size]].mean(axis=1)
        elif name in known:
            values = known[name]
        else:
            choices = ", ".join([*nodes.fields, *known])
            raise ValueError(f"there is no field {name!r} to plot: choose from {choices}")
        axes = tuple(range(1, values.ndim))
        panels[name] = np.sqrt((values**2).sum(axis=axes)) if axes else values
    return plot_cells(nodes.points[leaves.corners], panels, output, comm=comm)

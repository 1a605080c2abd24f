"""Foresees from below the size of a tree, since growing one that cannot fit takes minutes."""

from collections.abc import Sequence

from boxamr.parallel import Communicator
from boxamr.tree.peano.refinement import Refinement

_BYTES_PER_VERTEX = 36
# Fewer vertices than this are soon built, and do not yet show how a boundary grows.
_MANY = 10_000


def check_vertices(own: float, comm: Communicator, culprit: str = "the level") -> None:
    """Collective."""
    try:
        comm.check_memory(f"a tree of {comm.sum(own):,.0f} vertices", _BYTES_PER_VERTEX * own)
    except MemoryError as error:
        raise type(error)(f"{error}: lower {culprit}, or use more machines") from None


def check_domain(refinement: Refinement, comm: Communicator) -> None:
    """Refuse a domain whose own level has too many vertices. Collective."""
    vertices = 3 ** (refinement.frame.dim * refinement.depth)
    if vertices > 100 * _MANY:
        with comm.sharing_errors(Exception):
            share = refinement.least_share_inside()
        check_vertices(share * vertices / comm.size, comm)


def check_growth(
    refinement: Refinement, present: int, refined: Sequence[int], comm: Communicator
) -> None:
    """Given all ranks' vertices so far, and the refined ones of each level. Collective."""
    culprit = "the level"
    if len(refined) > refinement.depth:
        culprit = "max_level" if refinement.refine else "boundary_level"
    check_vertices((present + _coming_vertices(refinement, refined)) / comm.size, comm, culprit)


def _coming_vertices(refinement: Refinement, refined: Sequence[int]) -> float:
    dim, level = refinement.frame.dim, len(refined) - 1
    coming = 3.0**dim * refined[-1]
    # Nothing can be foreseen of a user's `refine`.
    last = refinement.depth if refinement.refine else refinement.boundary_level
    if level < last and refined[-1] > _MANY:
        # The levels go on growing as they have, though no faster than a smooth boundary's.
        last = refinement.depth if level < refinement.depth else last
        growth = 0.9 * min(refined[-1] / refined[-2], 3 ** (dim - 1))
        coming *= max(1, growth) ** (last - level - 1)
    return coming

"""Sums over a hierarchy, in which each place counts once, with its finest cells."""

from collections.abc import Sequence
from fractions import Fraction

from boxamr._kernels import Floats, Ints
from boxamr.data.multifab import MultiFab
from boxamr.data.reductions import ExactSum
from boxamr.index import Geometry


class Quadrature:
    """Integrates buffers that are laid out like a MultiFab per level. The sum is rounded once."""

    def __init__(self, levels: Sequence[MultiFab], geometries: Sequence[Geometry]) -> None:
        self._levels, base = levels, geometries[0]
        self.regions: list[Ints] = []
        for n, data in enumerate(levels):
            numbers, pieces = data.layout.local, data.boxes.bounds[data.layout.local]
            if n + 1 < len(levels):
                covered = levels[n + 1].boxes.coarsen(geometries[n + 1].ratio_over(geometries[n]))
                pieces, parents = covered.index.uncovered(pieces)
                numbers = numbers[parents]
            self.regions.append(data.layout.regions(numbers, pieces))
        whole = Fraction(base.cell_volume) * base.domain.size
        self.volumes = [whole / geometry.domain.size for geometry in geometries]

    def integral(self, buffers: Sequence[Floats], component: int = 0, power: int = 0) -> float:
        """Of x (power 0), |x| (1) or x² (2). Collective."""
        total, first = ExactSum(), self._levels[0]
        for regions, buffer, volume in zip(self.regions, buffers, self.volumes, strict=True):
            terms = (regions, buffer, first.components, component, power)
            total += ExactSum.of_regions(*terms, threads=first.comm.threads) * volume
        return float(total.over_ranks(first.comm))

"""Shows the resident memory over 1,000 regrids, as a bubble circles a periodic 3D box."""

import resource

import numpy as np

import boxamr as bx


class CirclingBubble(bx.GasLevel):
    def init_data(self, patch: bx.Patch) -> None:
        inside = sum((x - 0.5) ** 2 for x in patch.centers) < 0.25**2
        patch.update(self.flow(np.where(inside, 0.5, 1), (9, 6, 4), 1))

    def tag_cells(self, patch: bx.Patch) -> np.typing.ArrayLike:
        moves = (speed * self.time for speed in (9, 6, 4))
        offsets = ((x - move) % 1 - 0.5 for x, move in zip(patch.centers, moves, strict=True))
        return np.asarray(sum(x**2 for x in offsets) < 0.25**2)

    def post_regrid(self) -> None:
        if self.level == 0:
            self.amr.tally("regrids", 1)


def main() -> None:
    grids = {"n_cell": (48, 48, 48), "max_level": 1, "blocking_factor": 8}
    amr = bx.Amr(
        CirclingBubble, {"amr": grids, "geometry": {"prob_hi": [1] * 3, "is_periodic": [1] * 3}}
    )
    print("| Regrids that changed the boxes | Peak MB so far |\n|---|---|")
    for regrids in (50, 100, 250, 500, 1000):
        while amr.tallies.get("regrids", 0) < regrids:
            amr.step()
        print(
            f"| {regrids} | {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6:.0f} |"
        )


if __name__ == "__main__":
    main()

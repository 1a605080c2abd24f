"""Burgers' equation: a whole program, for python or mpirun."""

import numpy as np

import boxamr as bx


class Burgers(bx.AmrLevel):
    state = bx.State(["u"], ghosts=1)

    def init_data(self, patch):
        x, y = patch.centers
        patch["u"] = np.exp(-60 * ((x - 0.3) ** 2 + (y - 0.3) ** 2))

    def estimate_dt(self):
        return 0.4 * min(self.geometry.dx) / self.new.max("u")

    def advance(self, time, dt):
        for patch in self.fill_patches(time):
            fluxes = []
            for axis in range(self.dim):
                left, right = patch.faces("u", axis)
                speed = np.maximum(abs(left), abs(right))
                fluxes.append((left**2 + right**2) / 4 - speed * (right - left) / 2)
            patch.apply_fluxes(fluxes, dt)

    def tag_cells(self, patch):
        return patch["u"] > 0.1


amr = bx.Amr(Burgers, {
    "amr.n_cell": (64, 64), "amr.max_level": 2, "stop_time": 0.5,
    "geometry.prob_hi": (1, 1), "geometry.is_periodic": (1, 1),
})  # fmt: skip
before = amr.integral("u")
amr.run()
assert abs(amr.integral("u") / before - 1) < 1e-13
checksum = amr.checksum()
if amr.comm.rank == 0:
    print(amr.time, amr.finest_level, checksum)

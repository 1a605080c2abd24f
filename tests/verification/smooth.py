"""Smooth flows with exact solutions, for the order of accuracy."""

import math

import numpy as np

import boxamr as bx

GAMMA = 1.4
WIND = (1.0, 0.5, -0.3)


class SmoothFlow(bx.GasLevel):
    """In a periodic unit box. A ball of finer cells moves through the flow."""

    def exact(self, patch):
        raise NotImplementedError

    def offsets(self, patch):
        """From a point that starts in the middle, and that wind and gravity carry."""
        t, gravity = self.time, self.inputs["hydro.gravity"]
        moves = [WIND[n] * t + gravity[n] * t**2 / 2 for n in range(self.dim)]
        return [(x - move) % 1 - 0.5 for x, move in zip(patch.centers, moves, strict=True)]

    def exact_fields(self, patch):
        density, velocity = self.exact(patch)
        gravity = self.inputs["hydro.gravity"]
        velocity = [u + WIND[n] + gravity[n] * self.time for n, u in enumerate(velocity)]
        return self.flow(density, velocity, density**GAMMA)

    def init_data(self, patch):
        patch.update(self.exact_fields(patch))

    def tag_cells(self, patch):
        x, *others = self.offsets(patch)
        return (x - 0.2 + self.time) ** 2 + sum(y**2 for y in others) < 0.2**2

    @bx.derived
    def error(self, patch):
        return sum(abs(patch[field] - values) for field, values in self.exact_fields(patch).items())


class Vortex(SmoothFlow):
    """The isentropic vortex of Shu (1998)."""

    def exact(self, patch):
        x, y = (offset * 12 for offset in self.offsets(patch))
        swirl = 5 / (2 * math.pi) * np.exp((1 - x**2 - y**2) / 2)
        return (1 - (GAMMA - 1) / (2 * GAMMA) * swirl**2) ** (1 / (GAMMA - 1)), [
            -y * swirl,
            x * swirl,
        ]


class SimpleWave(SmoothFlow):
    """A sound wave along the diagonal that steepens, but does not yet break."""

    def exact(self, patch):
        phase, root, u = sum(self.offsets(patch)), math.sqrt(self.dim), 0.0
        for _ in range(25):
            speed = math.sqrt(GAMMA) + (GAMMA + 1) / 2 * u
            u = 0.05 * np.sin(2 * math.pi * (phase - root * speed * self.time))
        density = (1 + (GAMMA - 1) / 2 * u / math.sqrt(GAMMA)) ** (2 / (GAMMA - 1))
        return density, [u / root] * self.dim


def error_of(flow, dim, cells, ratio=1, **more):
    inputs = {"n_cell": [cells] * dim, "max_level": int(ratio > 1), "ref_ratio": max(ratio, 2)}
    inputs |= {"blocking_factor": 4, "n_error_buf": 0, "grid_eff": 0.9, "regrid_int": 2}
    geometry = {"prob_hi": [1] * dim, "is_periodic": [1] * dim}
    amr = bx.Amr(flow, {"amr": inputs, "geometry": geometry, "stop_time": 0.25}, more)
    amr.run()
    return amr.mean("error")


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))

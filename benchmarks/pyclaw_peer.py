"""The uniform workload in PyClaw, with one gas. It needs `pip install clawpack` and gfortran.

--peer PyClaw uniform 'updates: (\\d+)' 'python benchmarks/pyclaw_peer.py'
"""

import math

import numpy as np
from clawpack import pyclaw, riemann

GAMMA, MACH, DENSITY, PRESSURE = 1.4, 1.25, 1.2e-3, 1.01325e6
CELLS = (160, 64, 64)


def main() -> None:
    solver = pyclaw.ClawSolver3D(riemann.euler_3D)
    solver.dimensional_split, solver.limiters = True, pyclaw.limiters.tvd.MC
    solver.cfl_desired, solver.cfl_max, solver.dt_initial = 0.9, 1.0, 1e-6
    solver.bc_lower = solver.bc_upper = [pyclaw.BC.extrap, pyclaw.BC.wall, pyclaw.BC.wall]

    domain = pyclaw.Domain((0, 0, 0), (22.25, 8.9, 8.9), CELLS)
    state = pyclaw.State(domain, 5)
    state.problem_data["gamma"] = GAMMA
    x, y, z = state.grid.p_centers
    compression = (GAMMA + 1) * MACH**2 / ((GAMMA - 1) * MACH**2 + 2)
    speed = MACH * math.sqrt(GAMMA * PRESSURE / DENSITY) * (1 - 1 / compression)
    in_bubble = (x - 16) ** 2 + (y - 4.45) ** 2 + (z - 4.45) ** 2 < 2.25**2
    density = DENSITY * np.select([x < 13.5, in_bubble], [compression, 0.139], 1)
    velocity = np.where(x < 13.5, 0, -speed)
    pressure = PRESSURE * np.where(x < 13.5, 1 + 2 * GAMMA / (GAMMA + 1) * (MACH**2 - 1), 1)
    state.q[0], state.q[1], state.q[2:4] = density, density * velocity, 0
    state.q[4] = pressure / (GAMMA - 1) + density * velocity**2 / 2

    run = pyclaw.Controller()
    run.solution, run.solver = pyclaw.Solution(state, domain), solver
    run.tfinal, run.num_output_times, run.output_format = 2.5e-4, 1, None
    print(f"updates: {run.run()['numsteps'] * math.prod(CELLS)}")


if __name__ == "__main__":
    main()

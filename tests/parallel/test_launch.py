"""Launchers' variables, and workers that a run forks."""

import multiprocessing
from pathlib import Path

import pytest

import boxamr as bx
from boxamr.apps.poisson.__main__ import Poisson
from boxamr.apps.shock_tube.__main__ import ShockTube
from boxamr.tree import Tree
from support.ranks import on_ranks, run_python

SIGNS_OF_OTHERS = [
    *(
        {name: "2"}
        for name in """SLURM_PROCID SLURM_STEP_NUM_TASKS PMI_RANK PMI_SIZE PMI_ID PMIX_RANK
        OMPI_COMM_WORLD_RANK MV2_COMM_WORLD_RANK MPIRUN_RANK MPI_LOCALNRANKS ALPS_APP_PE PALS_RANKID
        PALS_LOCAL_SIZE FLUX_TASK_RANK FLUX_JOB_SIZE JSM_NAMESPACE_RANK JSM_NAMESPACE_SIZE
        MP_CHILD""".split()  # noqa: SIM905
    ),
    {"PMI_RANK": "0", "PMI_SIZE": "1", "SLURM_PROCID": "2"},
]
BATCH_SCRIPT = {"SLURM_JOB_ID": "7", "SLURM_PROCID": "0", "SLURM_LOCALID": "0", "SLURM_NTASKS": "8"}


def refusals(has_mpi):
    if has_mpi:
        import mpi4py.MPI  # noqa: F401
    found = []
    for variables in SIGNS_OF_OTHERS:
        with pytest.MonkeyPatch.context() as patch, pytest.raises(bx.LaunchError) as refusal:
            for name, value in variables.items():
                patch.setenv(name, value)
            bx.world()
        found.append(str(refusal.value))
    return found


@pytest.mark.parametrize("has_mpi", [True, False])
def test_any_sign_of_other_ranks_stops_a_process_that_is_alone(has_mpi):
    env = {} if has_mpi else {"MPI4PY_LIBMPI": str(Path("absent.so").resolve())}
    script = f"import runpy; print(*runpy.run_path({__file__!r})['refusals']({has_mpi}), sep='\\n')"
    lines = run_python(0, "-c", script, env=env).stdout.splitlines()
    for variables, line in zip(SIGNS_OF_OTHERS, lines, strict=True):
        assert f"{list(variables)[-1]}=2" in line


@pytest.mark.parametrize("step", [{}, {"SLURM_STEP_NUM_TASKS": "1", "SLURM_STEP_ID": "0"}])
def test_a_serial_run_in_a_batch_job_needs_no_mpi(step):
    script = "import sys, boxamr; print(boxamr.world().size, 'mpi4py.MPI' in sys.modules)"
    assert run_python(0, "-c", script, env=BATCH_SCRIPT | step).stdout == "1 False\n"


def forked(work):
    """What a forked worker returns, or its error's text."""

    def serve():
        try:
            theirs.send(work())
        except bx.BoxamrError as error:
            theirs.send(str(error))

    ours, theirs = multiprocessing.Pipe()
    worker = multiprocessing.get_context("fork").Process(target=serve, daemon=True)
    worker.start()
    assert ours.poll(60), "the worker hangs"
    return ours.recv()


def tube(comm):
    inputs = {"amr.n_cell": (64, 64), "amr.max_grid_size": 16, "geometry.prob_hi": (1, 1)}
    return bx.Amr(ShockTube, inputs | {"max_step": 2, "amr.threads": 2, "amr.v": 0}, comm=comm)


def work_before_in_and_after_a_fork(with_mpi):
    comm = bx.Communicator()
    if with_mpi:
        from mpi4py import MPI

        comm = MPI.COMM_SELF
    begun = tube(comm)
    grid = bx.CompositeGrid(bx.Geometry(bx.Box.from_shape([256, 256])), comm=begun.comm)
    solver = bx.EllipticSolver(grid)
    inputs = {"amr.n_cell": (64, 64), "amr.threads": 2, "solver.rtol": 0.1}

    def work():
        return (
            tube(comm).run()["checksum"],
            solver.solve(1.0, grid.field(), rtol=0.1).residuals,
            Poisson(inputs, comm=comm).run()["error_l1"],
            Tree(2, 3, comm=begun.comm).integral(lambda x, y: x * y),
        )

    before = work()
    assert forked(work) == forked(lambda: forked_again(work)) == work() == before
    assert forked(lambda: begun.run()["checksum"]) == before[0]


def forked_again(work):
    work()
    multiprocessing.current_process().daemon = False
    return forked(work)


@pytest.mark.parametrize(("ranks", "with_mpi"), [(0, False), (2, True)])
def test_a_forked_worker_gets_the_same_bits_on_threads(ranks, with_mpi):
    on_ranks(ranks, work_before_in_and_after_a_fork, with_mpi)


def use_the_job_in_workers():
    before_mpi = forked(lambda: bx.world().size)
    amr = tube(None)
    assert "comm=boxamr.Communicator()" in before_mpi
    assert forked(amr.run) == before_mpi
    assert amr.run()["checksum"] == forked(lambda: tube(bx.Communicator()).run()["checksum"])


def test_a_forked_worker_cannot_act_as_its_rank_and_the_job_goes_on():
    run_python(3, "-c", f"import runpy; runpy.run_path({__file__!r})['use_the_job_in_workers']()")

"""Finds out how this process was started, and gives the communicator that goes with it."""

import os
import signal
import sys
from collections.abc import Sequence
from functools import cache
from multiprocessing import parent_process

from boxamr.errors import LaunchError
from boxamr.parallel.abort import abort_on_uncaught_exception
from boxamr.parallel.communicator import Communicator
from boxamr.parallel.forks import is_forked, worker_error

# The variables in which launchers state a process's rank, and how many they started. MPI's own
# come first, since they may run inside a step of the batch system's.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),  # Open MPI, Spectrum MPI
    ("PMI_RANK", "PMI_SIZE"),  # Hydra (MPICH, Intel MPI), and others that speak PMI
    ("PMI_ID", ""),
    ("PMIX_RANK", ""),
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),  # MVAPICH
    ("MVP_COMM_WORLD_RANK", "MVP_COMM_WORLD_SIZE"),
    ("MPIRUN_RANK", "MPIRUN_NPROCS"),
    ("MPI_RANKID", "MPI_NRANKS"),  # Platform MPI
    ("MP_CHILD", ""),  # IBM's poe
    ("JSM_NAMESPACE_RANK", "JSM_NAMESPACE_SIZE"),  # IBM's jsrun
    ("ALPS_APP_PE", ""),  # Cray's aprun
    ("PALS_RANKID", ""),
    ("FLUX_TASK_RANK", "FLUX_JOB_SIZE"),
    # A batch script, which is no launch, has SLURM_PROCID=0 and SLURM_NTASKS too.
    ("", "SLURM_STEP_NUM_TASKS"),
)
_RANKS, _SIZES = zip(*_LAUNCHERS, strict=True)
# These can show that there are other ranks, but not that there are none.
_OTHER_RANKS = (
    "SLURM_PROCID",
    "SLURM_LOCALID",
    "OMPI_COMM_WORLD_LOCAL_RANK",
    "MV2_COMM_WORLD_LOCAL_RANK",
    "MPI_LOCALRANKID",
    "PALS_LOCAL_RANKID",
)
_SIZES_ON_NODE = ("MPI_LOCALNRANKS", "PALS_LOCAL_SIZE")


def _stated(names: Sequence[str]) -> list[tuple[str, int]]:
    values = {name: os.environ.get(name, "").strip() for name in names}
    return [(name, int(value)) for name, value in values.items() if value.isdecimal()]


def _sign_of_others() -> str:
    """What shows that the launcher started more than this process, if anything does."""
    for name, size in _stated(_SIZES)[:1] + _stated(_SIZES_ON_NODE):
        if size > 1:
            return f"the launcher started {size} ranks ({name}={size})"
    for name, rank in _stated(_RANKS + _OTHER_RANKS):
        if rank > 0:
            return f"the launcher started several ranks ({name}={rank})"
    return ""


def is_launched() -> bool:
    """Whether an MPI launcher started this process."""
    return bool(_sign_of_others() or _stated(_RANKS))


def guard_start_up() -> None:
    """Let an exception end the job even before MPI has started, while other ranks wait for that.

    MPICH's launcher takes no notice of an exit status then, only of a fatal signal.
    """
    if (ranks := _stated(_RANKS)) and _sign_of_others():
        abort_on_uncaught_exception(ranks[0][1], lambda _: os.kill(os.getpid(), signal.SIGKILL))


@cache
def world() -> Communicator:
    """All ranks of this job. MPI is loaded only under a launcher, or if the program loaded it."""
    others = _sign_of_others()
    is_alone = bool(_stated(_SIZES)) and not others
    if "mpi4py.MPI" not in sys.modules:
        if not is_launched():
            return Communicator()
        # A worker has its rank's variables, and MPI would take it for that rank.
        if is_forked() or parent_process():
            if is_alone:
                return Communicator()
            raise worker_error()
    try:
        import boxamr.parallel.mpi as mpi
    except (ImportError, RuntimeError) as error:
        if is_alone:
            return Communicator()
        raise LaunchError(
            f"{others or 'this process was started by an MPI launcher'}, but no MPI library could "
            f"be loaded ({str(error).splitlines()[0]}). Load your site's MPI, or install "
            "boxamr[mpich] and use the mpirun that comes with it."
        ) from error
    comm = mpi.MpiCommunicator()
    if comm.size == 1 and others:
        raise LaunchError(
            f"{others}, but the MPI library ({mpi.library_name()}) sees only one, so separate "
            "copies would overwrite one another's files. Use the mpirun that belongs to this "
            "library, or set MPI4PY_LIBMPI to the launcher's library. For separate serial runs, "
            "pass comm=boxamr.Communicator(), or unset the launcher's variables."
        )
    return comm


def as_communicator(comm: object) -> Communicator:
    """Accept a Communicator, an mpi4py communicator, or None for all ranks of the job."""
    if comm is None:
        return world()
    if isinstance(comm, Communicator):
        return comm
    if "mpi4py.MPI" not in sys.modules:
        raise TypeError(f"comm must be a Communicator or an mpi4py communicator, not {comm!r}")
    from boxamr.parallel.mpi import MpiCommunicator

    return MpiCommunicator(comm)

"""The communicator over MPI. Importing this module initialises MPI."""

import os
import pickle
from array import array
from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import cast

import numpy as np
from mpi4py import MPI

from boxamr._kernels import Array
from boxamr.parallel.abort import abort_on_uncaught_exception
from boxamr.parallel.communicator import Communicator, Message, T
from boxamr.parallel.forks import is_forked, worker_error

_TAG = 0x4258
_COPY = MPI.Comm.Create_keyval(delete_fn=lambda comm, key, copy: copy.Free())
# MPI before version 4 counts in 32 bits, so longer messages go in parts.
LONGEST_MESSAGE = 2**30
# The bytes, for all ranks together, up to which a gathering needs only one round.
_FIRST_ROUND = 2**12
_EAGER_TRIES = 32  # which take about as long as yielding once


def _parts(buffer: Array | bytearray) -> list[memoryview]:
    content = memoryview(buffer)  # type: ignore[arg-type, unused-ignore]
    content = content.cast("B") if content.nbytes else memoryview(b"")
    return [content[n : n + LONGEST_MESSAGE] for n in range(0, len(content), LONGEST_MESSAGE)]


def _wait(requests: list[MPI.Request]) -> None:
    # MPI's own waits spin, which starves the ranks being waited for when they share a core.
    tries = 0
    while requests and not MPI.Request.Testall(requests):
        tries += 1
        if tries > _EAGER_TRIES:
            os.sched_yield()


def _private_copy(comm: MPI.Intracomm) -> MPI.Intracomm:
    """A duplicate, so that no user's message can meet ours. It is freed with the original."""
    copy = comm.Get_attr(_COPY)
    if copy is None:
        copy, request = comm.Idup()
        _wait([request])
        comm.Set_attr(_COPY, copy)
    return cast(MPI.Intracomm, copy)


class MpiCommunicator(Communicator):
    """The ranks of an mpi4py communicator, which is kept as `mpi`. Its first use is collective.

    A group of one does without MPI, and so works in a forked process too.
    """

    def __init__(self, comm: object = MPI.COMM_WORLD) -> None:
        if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
            raise TypeError(f"comm must be a Communicator or an mpi4py communicator, not {comm!r}")
        self.mpi, self._copy = comm, None if is_forked() else _private_copy(comm)
        self.rank = comm.Get_rank()
        self.size = comm.Get_size()

    @property
    def _own(self) -> MPI.Intracomm:
        if self._copy is None or is_forked():
            raise worker_error()
        return self._copy

    def allgather(self, value: T) -> list[T]:
        if self.size == 1:
            return super().allgather(value)
        mine, room = pickle.dumps(value), _FIRST_ROUND // 8 // self.size * 8
        slots = np.empty((self.size, 1 + room // 8), dtype=np.int64)
        slot = np.int64(len(mine)).tobytes() + mine[:room].ljust(room)
        _wait([self._own.Iallgather(slot, (slots, MPI.BYTE))])
        sizes = slots[:, 0]
        if sizes.max() <= room:
            return [pickle.loads(row[1:].data) for row in slots]
        if sizes.sum() > LONGEST_MESSAGE:
            return [self.broadcast(value, root) for root in range(self.size)]
        everything = np.empty(sizes.sum(), dtype=np.uint8)
        _wait([self._own.Iallgatherv(mine, (everything, sizes.tolist()))])
        starts = accumulate(sizes.tolist(), initial=0)
        return [pickle.loads(everything.data[first:end]) for first, end in pairwise(starts)]

    def concatenate(self, rows: Array) -> Array:
        if self.size == 1:
            return super().concatenate(rows)
        counts = np.full(self.size, len(rows))
        _wait([self._own.Iallgather(MPI.IN_PLACE, counts)])
        whole = np.empty((counts.sum(), *rows.shape[1:]), dtype=rows.dtype)
        if not 0 < whole.nbytes <= LONGEST_MESSAGE:
            return super().concatenate(rows)
        sizes = (counts * whole[0].nbytes).tolist()
        _wait([self._own.Iallgatherv(rows.tobytes(), (whole, sizes, MPI.BYTE))])
        return whole

    def broadcast(self, value: T, root: int = 0) -> T:
        if self.size == 1:
            return super().broadcast(value, root)
        content = pickle.dumps(value) if self.rank == root else b""
        size = np.array([len(content)])
        _wait([self._own.Ibcast(size, root)])
        buffer = bytearray(content or int(size[0]))
        _wait([self._own.Ibcast(part, root) for part in _parts(buffer)])
        return value if self.rank == root else cast(T, pickle.loads(buffer))

    def alltoall(self, parcels: Mapping[int, T]) -> dict[int, T]:
        if self.size == 1:
            return super().alltoall(parcels)
        self._check_ranks(parcels)
        sent = {int(r): pickle.dumps(parcel, 5) for r, parcel in parcels.items() if r != self.rank}
        sizes, incoming = np.zeros((2, self.size), dtype=np.int64)
        sizes[list(sent)] = [len(content) for content in sent.values()]
        _wait([self._own.Ialltoall(sizes, incoming)])
        received = {r: np.empty(incoming[r], np.uint8) for r in np.flatnonzero(incoming).tolist()}
        sends = [(rank, np.frombuffer(content, np.uint8)) for rank, content in sent.items()]
        self.start_exchange(sends, list(received.items()))()
        arrived = {rank: pickle.loads(content.data) for rank, content in received.items()}
        if self.rank in parcels:
            arrived[self.rank] = parcels[self.rank]
        return dict(sorted(arrived.items()))

    def barrier(self) -> None:
        if self.size > 1:
            _wait([self._own.Ibarrier()])

    def start_exchange(
        self, sends: Sequence[Message], receives: Sequence[Message]
    ) -> Callable[[], None]:
        own, requests = self._own if sends or receives else self.mpi, []
        for post, messages in ((own.Irecv, receives), (own.Isend, sends)):
            for rank, whole in messages:
                for part in [whole] if 0 < whole.nbytes <= LONGEST_MESSAGE else _parts(whole):
                    requests.append(post((part, MPI.BYTE), rank, _TAG))
        return lambda: _wait(requests)

    def _greatest(self, value: int) -> int:
        number = array("q", [value])
        if self.size > 1:
            _wait([self._own.Iallreduce(MPI.IN_PLACE, (number, MPI.INT64_T), MPI.MAX)])
        return number[0]

    def matches(self, other: Communicator) -> bool:
        if isinstance(other, MpiCommunicator):
            return self.mpi.Compare(other.mpi) in (MPI.IDENT, MPI.CONGRUENT)
        return super().matches(other)


def library_name() -> str:
    return " ".join(MPI.Get_library_version().splitlines()[0].split())


if MPI.COMM_WORLD.Get_size() > 1:
    abort_on_uncaught_exception(MPI.COMM_WORLD.Get_rank(), MPI.COMM_WORLD.Abort)

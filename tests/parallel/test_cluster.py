"""What a cluster has and one machine seldom does: many ranks, and a network between them."""

import os
import runpy
import socket
import stat
import struct
import sys
from contextlib import suppress
from pathlib import Path

import pytest

import boxamr as bx
from boxamr.balance import teams
from boxamr.gridding import grids
from support import ROOT
from support.problems import bubble, fingerprint
from support.ranks import on_ranks

# No shared memory, and TCP on the loopback device alone: for MPICH with libfabric, and Open MPI.
OVER_LOOPBACK = {
    "MPIR_CVAR_NOLOCAL": "1",
    "MPIR_CVAR_CH4_NETMOD": "ofi",
    "FI_PROVIDER": "tcp",
    "FI_TCP_IFACE": "lo",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "tcp,self",
    "OMPI_MCA_btl_tcp_if_include": "lo",
}
_BYTES_RECEIVED = struct.Struct("128xQ")  # in Linux's struct tcp_info


def stopped_and_restarted():
    inputs = {"amr.check_file": f"on_{bx.world().size}_", "amr.regrid_int": 1}
    bubble(inputs | {"max_step": 2, "amr.check_int": 2}).run()
    amr = bubble(inputs | {"max_step": 4, "amr.restart": "latest"})
    assert amr.steps == 2
    amr.run()
    assert len(set(amr.levels[-1].mapping.owners)) == amr.comm.size
    return fingerprint(amr)


def straight():
    amr = bubble({"max_step": 4, "amr.regrid_int": 1})
    amr.run()
    return fingerprint(amr)


def as_if_large(function):
    """With the tiles and teams of a run of thousands of ranks."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(grids, "MOST_UNTILED_BLOCKS", 0)
        patch.setattr(grids, "TILE_SIDES", dict.fromkeys((1, 2, 3), 3))
        patch.setattr(teams, "TEAM_SIZE", 2)
        return function()


def test_32_ranks_give_the_serial_bits_across_a_restart():
    assert on_ranks(32, stopped_and_restarted) == [straight()] * 32


def tiled():
    return as_if_large(stopped_and_restarted)


def test_tiles_and_teams_give_the_serial_bits():
    assert on_ranks(5, tiled) == [as_if_large(straight)] * 5


def bytes_from_loopback():
    """What this process's own TCP connections have received."""
    total = 0
    for descriptor in [int(path.name) for path in Path("/proc/self/fd").iterdir()]:
        with suppress(OSError):
            if stat.S_ISSOCK(os.fstat(descriptor).st_mode):
                with socket.socket(fileno=os.dup(descriptor)) as own:
                    info = own.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _BYTES_RECEIVED.size)
                    if own.getpeername()[0] in ("127.0.0.1", "::1"):
                        total += _BYTES_RECEIVED.unpack(info)[0]
    return total


def with_traffic():
    bx.world().barrier()
    before = bytes_from_loopback()
    return stopped_and_restarted(), bytes_from_loopback() - before


@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's counters")
def test_a_network_gives_the_serial_bits_across_a_restart():
    results, received = zip(*on_ranks(4, with_traffic, env=OVER_LOOPBACK), strict=True)
    assert results == (straight(),) * 4
    assert min(received) > 1e5


def test_the_simulation_of_thousands_of_ranks_agrees_with_the_rank_that_it_times():
    row = runpy.run_path(str(ROOT / "benchmarks/scale.py"))["table_row"](512, regrids=1)
    assert float(row.split("|")[3].strip(" %")) < 3  # the largest load over the mean

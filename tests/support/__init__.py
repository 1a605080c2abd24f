"""What several test modules share."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
APPS = ROOT / "apps"
# Written by AMReX on 2 ranks. It is not ours to distribute, so its tests skip without it.
AMREX_PLOTFILE = ROOT.parent / "shared/data/amrex_plt00001"

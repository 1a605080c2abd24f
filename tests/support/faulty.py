"""A program in which one rank fails: faulty.py HOOK KIND [app]."""

import os
import sys

import boxamr as bx
from support.problems import ADVECTION, Advection

hook, kind = sys.argv[1:3]


def fail():
    if kind == "exit":
        sys.exit(3)
    raise ZeroDivisionError(f"planted in {hook}")


def faulty(self, *arguments):
    if self.amr.comm.rank == 1:
        fail()
    return getattr(Advection, hook)(self, *arguments)


if hook == "before_mpi" and os.environ["PMI_RANK"] == "1":
    fail()
level_class = type("Faulty", (Advection,), {hook: faulty})
inputs = ADVECTION | {"max_step": 5, "geometry.is_periodic": (0, 0)}
if "app" in sys.argv:
    sys.exit(bx.run_app(level_class, inputs, []))
amr = bx.Amr(level_class, inputs)
amr.run(lambda amr: fail() if hook == "after_step" and amr.comm.rank == 1 else None)

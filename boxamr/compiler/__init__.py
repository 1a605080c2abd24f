"""Turns plain NumPy functions into vector loops over boxes.

A function is run once on symbols, which gives a Kernel for boxes of any size:

    trace = Trace(dim=1)
    u = trace.field("u", components=1).window(lo=-1, hi=1)    # [i, component], with a ghost cell
    dt = trace.uniform("dt", 0.1)
    u[1:-1] += dt * np.diff(u, 2, axis=0)                     # what is assigned is written
    kernel = trace.finish(abs(u[1:-1]).max())                 # results, for each box

    cache = CodeCache()                                       # one for a whole run
    data = Buffer(multifab.buffer, multifab.fab_table, multifab.components, multifab.ghosts)
    step = Step(kernel, {"u": data}, {"dt": 0.2})
    [(largest,)] = launch(cache, [step], whole_fabs(data.fabs), threads=2)

`evaluate` does what `launch` does, in NumPy. What cannot be traced raises a TraceError.

A kernel may be used again while `kernel.holds_for(uniforms)`, and while a Guard that was made
before the trace still `holds()`. Otherwise trace again. That takes some milliseconds, and compiles
nothing if only numbers have changed.

Arithmetic, comparisons and sqrt have NumPy's bits, apart from the sign and payload of a NaN. A
reduction over a box that comes to zero gives +0. Sums along an axis of fields go in order, as
NumPy's do in a fab. Whole numbers are held in doubles.
"""

from boxamr.compiler.arrays import SymbolicArray
from boxamr.compiler.code import CodeCache
from boxamr.compiler.evaluate import evaluate
from boxamr.compiler.guard import Guard
from boxamr.compiler.kernel import Kernel
from boxamr.compiler.launch import launch
from boxamr.compiler.machine import Target
from boxamr.compiler.refusals import TraceError, refusal, run_traced
from boxamr.compiler.steps import Buffer, Step, Temporary, whole_fabs
from boxamr.compiler.trace import Field, Trace
from boxamr.compiler.uniforms import Uniform

__all__ = [
    "Buffer",
    "CodeCache",
    "Field",
    "Guard",
    "Kernel",
    "Step",
    "SymbolicArray",
    "Target",
    "Temporary",
    "Trace",
    "TraceError",
    "Uniform",
    "evaluate",
    "launch",
    "refusal",
    "run_traced",
    "whole_fabs",
]

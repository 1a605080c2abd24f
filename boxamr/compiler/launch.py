"""Runs kernels as machine code."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from boxamr._kernels import Ints
from boxamr._kernels.launching import Launch
from boxamr.compiler.code import CodeCache
from boxamr.compiler.steps import Step, Temporary


def launch(
    cache: CodeCache, steps: Sequence[Step], regions: Ints, threads: int = 1
) -> list[tuple[Any, ...]]:
    """Take each region through all the steps. Gives each step's results, as arrays by region.

    `regions` has rows of (fab, lo xyz, shape xyz), sorted by fab, where `fab` is a row of every
    buffer's table. Those of one fab are done in order, by one thread. Within a step, all is read
    before anything is written. Nothing is changed if a step would reach outside a fab.
    """
    if threads < 1:
        raise ValueError(f"threads must be at least 1, not {threads}")
    job, outcomes = Launch(regions, len(steps)), []
    temporaries: dict[Temporary, int] = {}
    for kernel, fields, uniforms, grow, taps in steps:
        stencil, values = kernel.stencil, kernel.values(uniforms)
        if len(grow) not in (0, stencil.dim):
            raise ValueError(f"grow needs {stencil.dim} numbers, not {grow}")
        maxima = np.empty((len(stencil.maxima), len(regions)))
        code = cache.code(kernel)
        job.add_step(code, stencil.dim, grow, kernel.numbers(values), kernel.tables, maxima)
        for number, is_written in code.fields:
            name, components, is_mask = kernel.fields[number]
            data = fields[name]
            if data.components < components:
                raise ValueError(f"{name} needs {components} components, not {data.components}")
            if isinstance(data, Temporary):
                if is_mask or not (is_written or data in temporaries):
                    raise ValueError(
                        f"a temporary holds the doubles of an earlier step, not {name}"
                    )
                place = temporaries.setdefault(data, len(temporaries))
                job.bind_temporary(name, place, data.components, data.ghosts)
            else:
                array = data.values
                if array.dtype.char not in ("?B" if is_mask else "d"):
                    raise TypeError(f"{name} cannot be held in an array of {array.dtype}")
                if is_written and not array.flags.writeable:
                    raise ValueError(f"{name} is read-only")
                job.bind_buffer(name, *data)
        first = 0
        for (axis, fluxes), (name, weight) in zip(stencil.taps, kernel.taps, strict=True):
            for each in taps.get(name, ()):
                if each.components != len(fluxes):
                    raise ValueError(f"the taps of {name} need {len(fluxes)} components")
                job.add_taps(
                    axis, first, len(fluxes), values[weight], each.table, each.starts, each.buffer
                )
            first += len(fluxes)
        outcomes.append((kernel, values, maxima))
    job.run(cache.workspace, threads)
    return [kernel.results(values, maxima) for kernel, values, maxima in outcomes]

"""No call of the public API can crash the interpreter."""

import inspect
import os
import random
import resource
import warnings

import numpy as np

import boxamr as bx
from boxamr.physics.gas import godunov
from support.problems import advection
from support.ranks import on_ranks


def sample_objects():
    objects = [advection({"amr.n_cell": (8, 8), "amr.max_level": 1, "max_step": 1}), bx.Gas()]
    level = objects[0].levels[1]
    objects += [level, next(level.patches()), objects[0].flux_register(0), *level.flux_taps()]
    for shape in [(8,), (8, 8), (16, 16), (4, 4, 4)]:
        domain = bx.Box.from_shape(shape)
        boxes, geometry = (
            bx.BoxArray(domain).max_size(4),
            bx.Geometry(domain, periodic=len(shape) == 2),
        )
        data = bx.MultiFab(boxes, None, 1, 2, value=1)
        sides = bx.BoundaryConditions(geometry)
        objects += [domain, boxes, geometry, data, data.mapping, data[0], data.like(6), sides]
        objects += [data.like(ghosts=0), bx.MultiFab(boxes.shift(3), centering="node")]
        objects += [bx.StateData(data, 0.0, sides), boxes.bounds, data.buffer]
    return objects


def call_at_random(seed):
    # Absurd sizes must end in MemoryError, not in the machine's memory.
    if "ASAN_OPTIONS" not in os.environ:
        resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
    warnings.simplefilter("ignore")
    objects, choice = sample_objects(), random.Random(seed).choice
    values = [
        None,
        -1,
        0,
        1,
        2,
        3,
        2**62,
        -(2**63),
        0.5,
        np.nan,
        "u",
        (),
        (1, 2),
        [[0]],
        np.ones((2, 2)),
    ]
    functions = [
        getattr(bx, name)
        for name in bx.__all__
        if not name.endswith(("Error", "_app", "plot", "animate"))
    ]
    functions += [godunov.advance, godunov.signal_rate] * 20
    for item in objects:
        if not isinstance(item, np.ndarray):
            members = inspect.getmembers(type(item), inspect.isfunction)
            functions += [
                getattr(item, name)
                for name, _ in members
                if name[0] != "_" and name not in ("run", "plot")
            ]
    successes = 0
    for _ in range(40000):
        function = choice(functions)
        try:
            arguments = []
            for parameter in list(inspect.signature(function).parameters.values())[
                : choice([1, 2, 3, 5, 5])
            ]:
                fitting = [o for o in objects if type(o).__name__ in str(parameter.annotation)]
                arguments.append(choice(choice([fitting or values] * 8 + [values, objects])))
            function(*arguments)
            successes += 1
        except Exception as error:
            # Only the sanitized kernels say this; the ordinary ones would have gone on.
            if "Out of bounds on buffer access" in str(error):
                raise
    return successes


def test_random_calls_raise_or_return():
    env = {"OPENBLAS_NUM_THREADS": "1"}
    if options := os.environ.get("ASAN_OPTIONS"):
        # AddressSanitizer reserves terabytes of addresses, so its own limit replaces RLIMIT_AS.
        env["ASAN_OPTIONS"] = f"{options}:max_allocation_size_mb=1024"
    assert on_ranks(0, call_at_random, 0, env=env)[0] > 1000

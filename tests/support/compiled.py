"""Runs a NumPy function on real arrays, by `evaluate` and as machine code, between guards."""

import ctypes
import mmap

import numpy as np

from boxamr._kernels.processor import instruction_sets
from boxamr.compiler import Buffer, CodeCache, Step, Target, Trace, evaluate, launch, whole_fabs

# LLVM splits vectors of 8 where the processor has none.
TARGETS = sorted(
    {*map(Target, instruction_sets(), (2, 4, 8)), Target(instruction_sets()[-1], 8)},
    key=lambda target: target.lanes,
)
SPECIAL = [0.0, -0.0, 1.0, -1.0, 0.5, 2.0, np.inf, -np.inf, np.nan, 5e-324, 1e308, -1e308]
SHAPES = {
    1: [(1,), (3,), (16,), (1031,)],
    2: [(1, 1), (5, 3), (8, 2), (141, 75), (515, 2), (2, 515)],
    3: [(1, 2, 1), (3, 5, 2), (43, 9, 14), (8, 4, 75)],
}
_CACHES = {target: CodeCache(target) for target in TARGETS}


def fenced(values, side):
    """A copy that begins or ends at a page which may not be touched."""
    page = mmap.PAGESIZE
    inner = -(-values.nbytes // page) * page
    memory = np.frombuffer(mmap.mmap(-1, inner + 2 * page), np.uint8)
    for start in (0, page + inner):
        address = ctypes.c_void_p(memory.ctypes.data + start)
        assert ctypes.CDLL(None).mprotect(address, ctypes.c_size_t(page), 0) == 0
    start = page + (inner - values.nbytes) * side
    copy = memory[start : start + values.nbytes].view(values.dtype)
    copy[:] = values
    return copy


def random_buffer(rng, shapes, components, ghosts, special=0.0, dtype=float):
    sizes = [np.prod(np.add(shape, 2 * ghosts)) for shape in shapes]
    unused = 3 - len(shapes[0])
    fabs = [
        (sum(sizes[:n]), *(7 * n - 5 + np.arange(len(shape))), *[0] * unused, *shape, *[1] * unused)
        for n, shape in enumerate(shapes)
    ]
    values = rng.normal(size=sum(sizes) * components)
    values = np.where(rng.random(len(values)) < special, rng.choice(SPECIAL, len(values)), values)
    return Buffer(values > 0 if dtype is bool else values, np.array(fabs), components, ghosts)


def fab_of(data, row, dim):
    shape = (*(data.fabs[row, 4 : 4 + dim] + 2 * data.ghosts), data.components)
    start = data.fabs[row, 0] * data.components
    return data.values[start : start + np.prod(shape)].reshape(shape, order="F")


def assert_same_bits(actual, expected):
    actual, expected = np.asarray(actual, float), np.asarray(expected, float)
    np.testing.assert_array_equal(actual, expected)
    is_number = ~np.isnan(expected)
    np.testing.assert_array_equal(np.signbit(actual[is_number]), np.signbit(expected[is_number]))


def traced(function, dim, buffers, **uniforms):
    """`function` gets each whole fab, and each uniform, by name."""
    trace, arguments = Trace(dim), {}
    for name, data in buffers.items():
        field = trace.field(name, data.components, bool if data.values.dtype == bool else float)
        arguments[name] = field.window(-data.ghosts, data.ghosts)
    arguments |= {name: trace.uniform(name, value) for name, value in uniforms.items()}
    return trace.finish(*function(**arguments) or ())


def check(function, dim, buffers, targets=TARGETS, ulps=0, **uniforms):
    """All of each buffer must end as NumPy leaves it, so unwritten points serve as guards."""

    def copies(side):
        return {name: b._replace(values=fenced(b.values, side)) for name, b in buffers.items()}

    regions, expected = whole_fabs(next(iter(buffers.values())).fabs), copies(0)
    with np.errstate(all="ignore"):
        results = [
            function(**{name: fab_of(b, row, dim) for name, b in expected.items()}, **uniforms)
            for row in range(len(regions))
        ]
    kernel, oracle = traced(function, dim, buffers, **uniforms), copies(0)
    [evaluated] = evaluate([Step(kernel, oracle, uniforms)], regions)
    if results[0]:
        np.testing.assert_array_equal(evaluated, np.transpose(results))
    for name in buffers:
        if ulps:
            np.testing.assert_allclose(oracle[name].values, expected[name].values, ulps * 2.0**-52)
        else:
            assert_same_bits(oracle[name].values, expected[name].values)
    for target in targets:
        for side in (0, 1):
            fields = copies(side)
            [found] = launch(_CACHES[target], [Step(kernel, fields, uniforms)], regions, 1 + side)
            assert_same_bits(found, evaluated)
            for name in buffers:
                assert_same_bits(fields[name].values, oracle[name].values)
    return kernel

"""What cannot be traced is refused at the user's line, with the way to write it."""

import math

import numpy as np
import pytest
from scipy import ndimage, special

from boxamr.compiler import Trace, TraceError, run_traced
from boxamr.errors import BoxamrError

CASES = [
    (lambda u: 1 if u > 0 else 2, "np.where"),
    (lambda u: max(u, 0), "np.maximum"),
    (lambda u: 0 < u < 1, "&"),
    (lambda u: math.sqrt(u), "np.sqrt"),
    (lambda u: special.erf(u), "np.interp"),
    (lambda u: ndimage.laplace(u), "SciPy"),
    (lambda u: np.array([u, u]), "np.stack"),
    (lambda u: u.mean(), "depend on the boxes"),
    (lambda u: np.sum(u), "depend on the boxes"),
    (lambda u: u.max(axis=0), "depend on the boxes"),
    (lambda u: u[u > 0].max(), "np.where"),
    (lambda u: u[u > 0] + u[u > 1], "same mask"),
    (lambda u: u[u > 0] * u, "same mask"),
    (lambda u: u * u[u > 0], "same mask"),
    (lambda u: u.__setitem__(u > 1, u[u > 0]), "same mask"),
    (lambda u: u @ u, "fields' axis last"),
    (lambda u: u[[0, 1]], "np.stack"),
    (lambda u: u[0], "only shift"),
    (lambda u: u[:3], "only shift"),
    (lambda u: u[-2:], "only shift"),
    (lambda u: u[::2], "only shift"),
    (lambda u: u.__setitem__(u > 0, u), "np.where"),
    (lambda u: np.roll(u, 1), "shifted"),
    (lambda u: np.fft.fft(u), "elementwise"),
    (lambda u: u.cumsum(), "elementwise"),
    (lambda u: np.diff(u, prepend=0), "prepend"),
    (lambda u: np.zeros(u.shape), "np.zeros_like"),
    (lambda u: np.ones(1).__iadd__(u), "np.zeros_like"),
    (lambda u: len(u), "size"),
    (lambda u: list(u), "loops over cells"),
    (lambda u: u.astype(np.float32), "float32"),
    (lambda u: u * 1j, "real numbers"),
    (lambda u: u / u.max(), "out of arrays"),
    (lambda u: float(u.max()), "float()"),
    (lambda u: max(float(u.max()), 1), "float()"),
    (lambda u: min(u.max(), 1), "np.minimum"),
    (lambda u: u + Trace(2).field("u").window()[..., 0], "another call"),
]


@pytest.mark.parametrize(("function", "advice"), CASES)
def test_a_refusal_names_the_line_and_the_remedy(function, advice):
    with pytest.raises(TraceError) as caught:
        function(Trace(2).field("u").window()[..., 0])
    message, text = str(caught.value).split("\n")
    assert message.startswith(f"{__file__}, line {function.__code__.co_firstlineno}: ")
    assert advice in message
    assert text.strip().startswith("(lambda u:")
    assert isinstance(caught.value, BoxamrError)
    assert isinstance(caught.value, TypeError)


def test_a_refusal_that_the_function_catches_still_stands():
    def function(u):
        try:
            return special.erf(u)
        except TypeError:
            return u

    with pytest.raises(TraceError, match="special.erf"):
        run_traced(function, Trace(1).field("u").window())


def test_the_reach_is_what_the_results_need():
    trace = Trace(2)
    u, out = trace.field("u").window(-5, 5), trace.field("out").window()
    trace.field("unused").window()
    out[...] = u[3:-7, 5:-5] + u[5:-5, 6:-4]
    out[1:] += u[2:-9, 5:-5]  # reaches 3 cells beyond the box, though 4 beyond its own points
    kernel = trace.finish()
    assert kernel.reads == {"u": ((-3, 0, 0), (0, 1, 0))}
    assert kernel.writes == {"out": ((0, 0, 0), (0, 0, 0))}
    assert [kernel.ghosts(name) for name in ("u", "out", "unused")] == [3, 0, 0]

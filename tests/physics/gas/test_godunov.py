import numpy as np
import pytest

import boxamr as bx
from boxamr.physics.gas import godunov
from support import reference_godunov as reference
from support.cells import random_boxes, scattered

GAS = bx.Gas()


def random_flow(shape, wind, spikes=0.0):
    random, dim = np.random.default_rng(len(shape)), len(shape)
    air, helium, pressure = random.uniform(0.8, 1.2, (3, *shape))
    velocity = wind + random.uniform(-0.15, 0.15, (dim, *shape))
    pressure *= np.where(random.random(shape) < spikes, 2.2, 1)
    state = reference.conserved(GAS, [air, 0.1 * helium, *velocity, pressure])
    geometry = bx.Geometry(bx.Box.from_shape(shape), 0, (1, 0.7, 1.3)[:dim], periodic=True)
    data = scattered(random_boxes(random, shape, 11), np.moveaxis(state, 0, -1), godunov.GHOSTS)
    data.fill_boundary(geometry)
    return state, data, geometry


@pytest.mark.parametrize("shape", [(50,), (23, 17), (13, 9, 14), (3, 1, 2)])
@pytest.mark.parametrize("order", godunov.ORDERS)
@pytest.mark.parametrize(
    ("riemann", "wind", "spikes"),
    [
        *(("hllc", wind, spikes) for wind in (0, 1.4, -3) for spikes in (0, 0.1)),
        ("two_shock", 0, 0),
    ],
)
def test_the_kernel_agrees_with_the_numpy_version(shape, order, riemann, wind, spikes):
    state, old, geometry = random_flow(shape, wind, spikes)
    new, dt = old.like(), 0.8 / godunov.signal_rate(old, geometry, GAS)
    report = godunov.advance(old, new, geometry, dt, GAS, riemann=riemann, order=order)
    reversals = {"forward": [False], "reverse": [True], "both": [False, True]}[order]
    expected = np.mean(
        [reference.step(GAS, state, dt, geometry.dx, riemann, r) for r in reversals], 0
    )
    np.testing.assert_allclose(np.moveaxis(new.gather(), -1, 0), expected, rtol=0, atol=1e-12)
    assert report.courant == pytest.approx(0.8, abs=0.15)
    assert order == "both" or report.signal_rate == godunov.signal_rate(new, geometry, GAS)


def test_the_signal_rate_is_that_of_the_fastest_wave():
    state, data, geometry = random_flow((13, 9, 14), 0.5)
    air, helium, *velocity, pressure = reference.primitive(GAS, state)
    density, _, gamma = reference.mixture(GAS, air, helium)
    speeds = np.abs(velocity) + np.sqrt(gamma * pressure / density)
    expected = (speeds.T / geometry.dx).max()
    assert godunov.signal_rate(data, geometry, GAS) == pytest.approx(expected, rel=1e-14)
    data[0].valid[0, 0, 0, 4] = 0
    assert np.isnan(godunov.signal_rate(data, geometry, GAS))


@pytest.mark.parametrize("shape", [{"components": 3}, {"ghosts": 1}])
def test_unsuitable_data_never_reaches_the_kernel(shape):
    _, data, geometry = random_flow((8, 8), 0)
    for old, new in ((data, data.like(**shape)), (data.like(**shape),) * 2):
        with pytest.raises(ValueError, match="does not hold|laid out alike"):
            godunov.advance(old, new, geometry, 0.1, GAS)

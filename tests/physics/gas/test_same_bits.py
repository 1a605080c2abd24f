import pytest

from boxamr._kernels.processor import instruction_sets
from boxamr.physics.gas import simd
from support.problems import bubble, fingerprint
from support.ranks import on_ranks, run_python

RUNS = [
    {"amr.n_cell": (64,), "max_step": 20},
    {"max_step": 20},
    {"max_step": 10, "amr.ref_ratio": (4, 2), "hydro.riemann": "two_shock"},
    {"amr.n_cell": (20, 6, 7), "amr.blocking_factor": 4, "amr.n_error_buf": 1, "max_step": 4},
    {"amr.n_cell": (22, 7, 5), "amr.max_level": 0, "prob.mach": 10, "max_step": 20},
    {"amr.n_cell": (26, 11), "amr.blocking_factor": 2, "prob.mach": 10, "max_step": 12},
]


def results(changes):
    runs = [bubble(inputs | changes) for inputs in RUNS]
    return [(amr.run()["integrals"], fingerprint(amr)) for amr in runs]


@pytest.fixture(scope="module")
def expected():
    return results({})


@pytest.mark.parametrize("ranks", [1, 2, 3, 5])
@pytest.mark.parametrize("size", [16, 40])
def test_on_any_number_of_ranks_and_any_box_size(expected, ranks, size):
    assert on_ranks(ranks, results, {"amr.max_grid_size": size}) == [expected] * ranks


def results_with_their_kernel():
    return simd.kernel.__name__, results({})


@pytest.mark.parametrize("name", instruction_sets())
def test_with_any_instruction_set(expected, name):
    found = on_ranks(0, results_with_their_kernel, env={"BOXAMR_SIMD": name})
    assert found == [(f"boxamr._kernels.godunov_{name}", expected)]


def test_an_unknown_instruction_set_is_refused():
    result = run_python(0, "-c", "import boxamr", env={"BOXAMR_SIMD": "avx9"}, check=False)
    assert "BOXAMR_SIMD is 'avx9', but this machine can run: baseline" in result.stderr


def test_the_noise_depends_on_its_seed():
    assert bubble({"prob.seed": 1}).checksum() != bubble().checksum()

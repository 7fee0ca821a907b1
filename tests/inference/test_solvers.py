import numpy as np
import pytest
from numpy.testing import assert_allclose

import alt_jax as aj
from tests.cases import THESIS_PLAN, THESIS_TRUTH, thesis_data

MODEL = aj.Model(aj.Weibull())


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["bfgs", "nelder-mead", "annealing"])
def test_single_fits_agree_with_newton(solver):
    newton, other = aj.fit(MODEL, thesis_data()), aj.fit(MODEL, thesis_data(), solver=solver)
    assert other.params == pytest.approx(newton.params, rel=1e-5)
    assert other.std_errors == pytest.approx(newton.std_errors, rel=1e-4)
    assert other.evaluations > newton.evaluations


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["bfgs", "cg", "lbfgsb", "lbfgs"])
def test_batches_agree_with_newton(solver):
    samples = aj.simulate(MODEL, THESIS_PLAN, {**THESIS_TRUTH, "scale_1": 6}, 64, seed=0)
    newton, other = (
        aj.fit_batch(MODEL, samples, solver=name, fixed={"shape": 2}) for name in ("newton", solver)
    )
    np.testing.assert_array_equal(other.status, newton.status)
    assert_allclose(list(other.params.values()), list(newton.params.values()), rtol=1e-4)


def test_another_solver_cannot_claim_a_maximum_that_does_not_exist():
    with pytest.raises(aj.EstimationError):
        aj.fit(MODEL, aj.Data([1, 2, 3], [0, 0, 1]), solver="nelder-mead")


def test_another_solver_finds_a_boundary():
    fit = aj.fit(
        aj.Model(aj.LinearFailureRate()),
        aj.Data([0.01, 0.02, 0.1, 0.3, 2.0, 9.0]),
        solver="nelder-mead",
    )
    assert (fit.status, fit.params["theta"]) == ("boundary", 0)


def test_scipy_solvers_take_no_batch():
    with pytest.raises(aj.InputError, match="one data set at a time"):
        aj.fit_batch(MODEL, [thesis_data()], solver="annealing")

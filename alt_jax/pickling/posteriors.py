"""The pickled states of a posterior and of a Bayes estimator."""

import dataclasses

import numpy as np

from alt_jax.errors import InputError
from alt_jax.inference.bayes.estimator import Bayes, marginals_of
from alt_jax.inference.bayes.marginals import Marginal
from alt_jax.inference.bayes.priors import BoundPrior
from alt_jax.inference.bayes.sampling import Posteriors
from alt_jax.inference.bayes.tails import Tails
from alt_jax.inference.estimators.solution import prepare
from alt_jax.pickling.parts import Parts
from alt_jax.results.posterior import Posterior

_ARRAYS = ("log_weight", "effective_size", "log_evidence", "outcome", "by_chains", "failures")


def write_posterior(posterior: Posterior) -> Parts:
    problem, draws = posterior._prior.problem, posterior._draws
    return {name: getattr(draws, name) for name in _ARRAYS} | {
        "fitted_model": problem.model,
        "fixed": problem.fixed,
        "names": problem.names,
        "matrix": problem.matrix,
        "point": draws.point,
        "tail_point": draws.tails.point,
        "tail_log_density": draws.tails.log_density,
    }


def read_posterior(state: Parts) -> Parts:
    problem, sample = prepare(state["fitted_model"], [state["data"]], state["fixed"])
    if problem.names != state["names"]:
        raise InputError(
            f"The parameters of {problem.kind.title(problem.model)} have changed since this "
            f"posterior was pickled with {', '.join(state['names'])}. Define it as it was."
        )
    point, far = state["point"], state["tail_point"]
    if not np.array_equal(state["matrix"], problem.matrix):
        change = np.linalg.solve(problem.matrix, state["matrix"])
        point, far = (np.tensordot(change, x, 1) for x in (point, far))
    arrays = {name: state[name] for name in _ARRAYS}
    draws = Posteriors(point=point, tails=Tails(far, state["tail_log_density"]), **arrays)
    return {
        "_prior": BoundPrior(state["estimator"].prior, problem),
        "_sample": sample,
        "_draws": draws,
    }


def write_bayes(bayes: Bayes) -> Parts:
    """Return the prior as a function or plain marginals, as SciPy's pickles vary by version."""
    if callable(bayes.prior):
        return {"function": bayes.prior}
    return {"marginals": {k: dataclasses.asdict(x) for k, x in marginals_of(bayes.prior).items()}}


def read_bayes(state: Parts) -> Parts:
    if "function" in state:
        return {"prior": state["function"]}
    return {"prior": {name: Marginal(**x).frozen for name, x in state["marginals"].items()}}

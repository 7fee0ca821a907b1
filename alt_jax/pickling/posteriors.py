"""The parts of a posterior."""

import dataclasses

import numpy as np

from alt_jax.errors import InputError
from alt_jax.inference.estimators.bayes.estimator import Bayes, marginals_of
from alt_jax.inference.estimators.bayes.marginals import Marginal
from alt_jax.inference.estimators.bayes.priors import BoundPrior
from alt_jax.inference.estimators.bayes.sampling import Posteriors
from alt_jax.inference.estimators.bayes.tails import Tails
from alt_jax.inference.estimators.solution import prepare
from alt_jax.inference.results.posterior import Posterior
from alt_jax.model.model import title_of
from alt_jax.pickling.parts import Parts

_ARRAYS = ("log_weight", "effective_size", "log_evidence", "outcome", "by_chains", "failures")


def write_posterior(posterior: Posterior) -> Parts:
    space, draws = posterior._prior.parametrization, posterior._draws
    return {name: getattr(draws, name) for name in _ARRAYS} | {
        "fitted_model": space.model,
        "fixed": space.fixed,
        "names": space.names,
        "matrix": space.matrix,
        "point": draws.point,
        "tail_point": draws.tails.point,
        "tail_log_density": draws.tails.log_density,
    }


def read_posterior(state: Parts) -> Parts:
    space, sample = prepare(state["fitted_model"], [state["data"]], state["fixed"])
    if space.names != state["names"]:
        raise InputError(
            f"The parameters of {title_of(space.model)} have changed since this posterior was "
            f"pickled with {', '.join(state['names'])}. Define it as it was."
        )
    point, far = state["point"], state["tail_point"]
    if not np.array_equal(state["matrix"], space.matrix):
        change = np.linalg.solve(space.matrix, state["matrix"])
        point, far = (np.tensordot(change, x, 1) for x in (point, far))
    arrays = {name: state[name] for name in _ARRAYS}
    draws = Posteriors(point=point, tails=Tails(far, state["tail_log_density"]), **arrays)
    return {
        "_prior": BoundPrior(state["estimator"].prior, space),
        "_sample": sample,
        "_draws": draws,
    }


def write_bayes(bayes: Bayes) -> Parts:
    """SciPy's own pickles vary with its version."""
    if callable(bayes.prior):
        return {"function": bayes.prior}
    return {"marginals": {k: dataclasses.asdict(x) for k, x in marginals_of(bayes.prior).items()}}


def read_bayes(state: Parts) -> Parts:
    if "function" in state:
        return {"prior": state["function"]}
    return {"prior": {name: Marginal(**x).frozen for name, x in state["marginals"].items()}}

"""The parts of data, fits, bootstraps and summaries."""

import numpy as np

from alt_jax.errors import InputError
from alt_jax.experiment.data import Data, with_unlisted_causes
from alt_jax.inference.estimators.base import Estimates
from alt_jax.inference.estimators.procedure import Procedure
from alt_jax.inference.estimators.solution import Solution, prepare
from alt_jax.inference.results.batch import Fits
from alt_jax.inference.results.bootstrap import Bootstrap, Parent
from alt_jax.inference.results.fit import Fit, solution_of
from alt_jax.inference.results.summary import Summary
from alt_jax.model.columns import Columns
from alt_jax.model.many_causes import parametrization_for
from alt_jax.model.model import title_of
from alt_jax.model.parametrization import Parametrization
from alt_jax.model.profiles import ProfileTable
from alt_jax.numerics.newton import Maximum
from alt_jax.pickling.parts import Parts

_ROUNDING = 1e-12


def write_data(data: Data) -> Parts:
    names: Parts = {} if data._named is None else {"stress_names": data._named[1]}
    return names | ({} if data._lists_cause else {"unlisted_causes": True})


def read_data(state: Parts) -> Parts:
    names = state.get("stress_names")
    return {"_named": names and (state["stress"], names)}


def finish_data(data: Data, state: Parts) -> Data:
    return with_unlisted_causes(data) if state.get("unlisted_causes") else data


def write_fit(fit: Fit) -> Parts:
    solution = solution_of(fit)
    estimates = _write_estimates(solution.parametrization, solution.estimates)
    return {"estimates": estimates} | _write_estimator(solution.procedure)


def read_fit(state: Parts) -> Parts:
    data, stored = state["data"], state["estimates"]
    space, sample = prepare(stored["model"], [data], stored["fixed"])
    estimates, procedure = _read_estimates(space, stored), Procedure(state.get("estimator"))
    return {"_solution": Solution(data, space, sample, estimates, procedure)}


def _write_estimator(procedure: Procedure) -> Parts:
    return {} if procedure.likelihood else {"estimator": procedure.estimator}


def write_batch(fits: Fits) -> Parts:
    return _write_batch(fits._parametrization, fits._estimates)


def read_batch(state: Parts) -> Parts:
    space, estimates = _read_batch(state)
    return {"_parametrization": space, "_estimates": estimates}


def write_bootstrap(bootstrap: Bootstrap) -> Parts:
    parent = bootstrap._parent
    fit = _write_batch(parent.parametrization, parent.estimates)
    return write_batch(bootstrap) | {"fit": fit} | _write_estimator(parent.procedure)


def read_bootstrap(state: Parts) -> Parts:
    parent = Parent(*_read_batch(state["fit"]), Procedure(state.get("estimator")))
    return read_batch(state) | {"_parent": parent}


def write_summary(summary: Summary) -> Parts:
    return {"facts": summary._facts}


def read_summary(state: Parts) -> Parts:
    return {"_facts": state["facts"]}


def ramp_horizons(levels: np.ndarray, start: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """When each profile leaves the range of `levels`, if it is a ramp, and otherwise infinity."""
    edge = np.where(rates > 0, levels.max(axis=0), levels.min(axis=0))
    times = np.divide(edge - start, rates, out=np.full(rates.shape, np.inf), where=rates != 0)
    return times.min(axis=1) * (1 - _ROUNDING)  # a law may have no meaning beyond the edge


def _horizons(space: Parametrization) -> np.ndarray:
    """Times up to which the profiles stay within the stresses that set the coordinates.

    They give the same coordinates again, or with ramps ones that are as well conditioned.
    """
    table, stepped = space.table, ~space.table.ramped
    horizons = ramp_horizons(space.design.levels, table.levels[:, 0], table.rates)
    starts, levels = table.starts[stepped], table.levels[stepped]
    if stepped.any():
        scaled = space.design.rows(levels.reshape(starts.size, -1))[0]
        beyond = (np.abs(scaled) > 1 + _ROUNDING).any(axis=1).reshape(starts.shape)
        horizons[stepped] = np.where(beyond, starts, np.inf).min(axis=1)
    return horizons


def _write_batch(space: Parametrization, estimates: Estimates) -> Parts:
    return {
        "profiles": space.table._asdict() | {"columns": tuple(space.table.columns)},
        "horizons": _horizons(space),
        "estimates": _write_estimates(space, estimates),
    }


def _read_batch(state: Parts) -> tuple[Parametrization, Estimates]:
    table, stored = ProfileTable(**state["profiles"]), state["estimates"]
    table = table._replace(columns=Columns(*table.columns))
    space = parametrization_for(stored["model"], table, state["horizons"], stored["fixed"])
    return space, _read_estimates(space, stored)


def _write_estimates(space: Parametrization, estimates: Estimates) -> Parts:
    maximum = estimates.maximum
    return {
        "model": space.model,
        "fixed": space.fixed,
        "names": space.names,
        "logged": space.positive,
        "matrix": space.matrix,
        "point": maximum.point,
        "covariance": maximum.covariance,
        "first_gradient": maximum.first_gradient,
        "log_likelihood": maximum.value,
        "status": maximum.outcome,
        "evaluations": maximum.evaluations,
        "doubtful": estimates.doubtful,
        "levels": space.design.levels,
        "failures": estimates.failures,
        "notes": estimates.notes,
    }


def _read_estimates(space: Parametrization, stored: Parts) -> Estimates:
    """In the coordinates of `space`, which need not be those that were stored."""
    if stored["names"] != space.names or (stored["logged"] != space.positive).any():
        raise InputError(
            f"The parameters of {title_of(space.model)}, or their ranges, have changed since "
            f"this result was pickled with {', '.join(stored['names'])}. Define it as it was."
        )
    point, covariance, gradient = stored["point"], stored["covariance"], stored["first_gradient"]
    if not np.array_equal(stored["matrix"], space.matrix):
        change = np.linalg.solve(space.matrix, stored["matrix"])
        point = np.einsum("ia,al->il", change, point)
        covariance = np.einsum("ibl,jb->ijl", np.einsum("ia,abl->ibl", change, covariance), change)
        gradient = np.einsum("ai,al->il", np.linalg.inv(change), gradient)
    failures = stored["failures"]
    if len(failures):  # a level at which no unit was tested may have been listed
        failures = failures[space.design.rank(stored["levels"]) >= 0]
    maximum = Maximum(
        point=point,
        value=stored["log_likelihood"],
        covariance=covariance,
        outcome=stored["status"],
        evaluations=stored["evaluations"],
        first_gradient=gradient,
    )
    return Estimates(maximum, failures, stored["doubtful"], stored.get("notes"))

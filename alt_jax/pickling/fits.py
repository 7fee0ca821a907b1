"""The pickled states of data, fits, bootstraps and summaries."""

import numpy as np

from alt_jax.custom.model import CustomModel
from alt_jax.custom.problem import CustomProblem
from alt_jax.degradation.model import Degradation
from alt_jax.degradation.problem import DegradationProblem
from alt_jax.errors import InputError
from alt_jax.inference.estimates import Estimates
from alt_jax.inference.estimators.procedure import Procedure
from alt_jax.inference.estimators.solution import Solution, prepare
from alt_jax.inference.interface import Problem
from alt_jax.life.many_causes import problem_for
from alt_jax.life.observed.data import Data, with_unlisted_causes
from alt_jax.life.problem import LifeProblem
from alt_jax.numerics.newton import Maximum
from alt_jax.pickling.parts import Parts
from alt_jax.results.batch import Fits
from alt_jax.results.bootstrap import Bootstrap, Parent
from alt_jax.results.fit import Fit, solution_of
from alt_jax.results.summary import Summary
from alt_jax.stress.columns import Columns
from alt_jax.stress.profiles import ProfileTable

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
    estimates = _write_estimates(solution.problem, solution.estimates)
    return {"estimates": estimates} | _write_estimator(solution.procedure)


def read_fit(state: Parts) -> Parts:
    data, stored = state["data"], state["estimates"]
    problem, sample = prepare(stored["model"], [data], stored["fixed"])
    estimates, procedure = _read_estimates(problem, stored), Procedure(state.get("estimator"))
    return {"_solution": Solution(data, problem, sample, estimates, procedure)}


def _write_estimator(procedure: Procedure) -> Parts:
    return {} if procedure.likelihood else {"estimator": procedure.estimator}


def write_batch(fits: Fits) -> Parts:
    return _write_batch(fits._problem, fits._estimates)


def read_batch(state: Parts) -> Parts:
    problem, estimates = _read_batch(state)
    return {"_problem": problem, "_estimates": estimates}


def write_bootstrap(bootstrap: Bootstrap) -> Parts:
    parent = bootstrap._parent
    fit = _write_batch(parent.problem, parent.estimates)
    return write_batch(bootstrap) | {"fit": fit} | _write_estimator(parent.procedure)


def read_bootstrap(state: Parts) -> Parts:
    parent = Parent(*_read_batch(state["fit"]), Procedure(state.get("estimator")))
    return read_batch(state) | {"_parent": parent}


def write_summary(summary: Summary) -> Parts:
    return {"facts": summary._facts}


def read_summary(state: Parts) -> Parts:
    return {"_facts": state["facts"]}


def ramp_horizons(levels: np.ndarray, start: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Return when each ramp leaves the range of `levels`, and infinity for other profiles."""
    edge = np.where(rates > 0, levels.max(axis=0), levels.min(axis=0))
    times = np.divide(edge - start, rates, out=np.full(rates.shape, np.inf), where=rates != 0)
    return times.min(axis=1) * (1 - _ROUNDING)  # a law may have no meaning beyond the edge


def _horizons(problem: LifeProblem) -> np.ndarray:
    """Return the times up to which the profiles stay within the stresses that set the coordinates.

    They give the same coordinates again, or with ramps ones that are as well conditioned.
    """
    table, stepped = problem.table, ~problem.table.ramped
    horizons = ramp_horizons(problem.design.levels, table.levels[:, 0], table.rates)
    starts, levels = table.starts[stepped], table.levels[stepped]
    if stepped.any():
        scaled = problem.design.rows(levels.reshape(starts.size, -1))[0]
        beyond = (np.abs(scaled) > 1 + _ROUNDING).any(axis=1).reshape(starts.shape)
        horizons[stepped] = np.where(beyond, starts, np.inf).min(axis=1)
    return horizons


def _write_batch(problem: Problem, estimates: Estimates) -> Parts:
    if not isinstance(problem, LifeProblem | DegradationProblem):
        return {"estimates": _write_estimates(problem, estimates)}
    profiles = {name: x for name, x in problem.table._asdict().items() if name != "shares"}
    state = {
        "profiles": profiles | {"columns": tuple(problem.table.columns)},
        "estimates": _write_estimates(problem, estimates),
    }
    if isinstance(problem, LifeProblem):
        return state | {"horizons": _horizons(problem)}
    return state | {"horizons": problem.horizon, "remarks": problem.remarks}


def _read_batch(state: Parts) -> tuple[Problem, Estimates]:
    problem: Problem
    if isinstance(model := state["estimates"]["model"], CustomModel):
        problem = CustomProblem(model, None, state["estimates"]["fixed"])
        return problem, _read_estimates(problem, state["estimates"])
    table, stored = ProfileTable(**state["profiles"]), state["estimates"]
    table = table._replace(columns=Columns(*table.columns))
    if isinstance(model, Degradation):
        problem = DegradationProblem(model, table, state["horizons"], stored["fixed"])
        problem.remarks = state["remarks"]
    else:
        problem = problem_for(model, table, state["horizons"], stored["fixed"])
    return problem, _read_estimates(problem, stored)


def _ranges(problem: Problem) -> dict[str, tuple[float, float]]:
    return {name: (x.low, x.high) for name, x in problem.ranges.items()}


def _write_estimates(problem: Problem, estimates: Estimates) -> Parts:
    maximum = estimates.maximum
    return {
        "model": problem.model,
        "fixed": problem.fixed,
        "names": problem.names,
        "logged": problem.positive,
        "matrix": problem.matrix,
        "point": maximum.point,
        "covariance": maximum.covariance,
        "first_gradient": maximum.first_gradient,
        "log_likelihood": maximum.value,
        "status": maximum.outcome,
        "evaluations": maximum.evaluations,
        "doubtful": estimates.doubtful,
        "levels": problem.design.levels if isinstance(problem, LifeProblem) else None,
        "ranges": _ranges(problem),
        "failures": estimates.failures,
        "notes": estimates.notes,
    }


def _read_estimates(problem: Problem, stored: Parts) -> Estimates:
    """Return stored estimates in the coordinates of `problem`, which may differ from theirs."""
    if (
        stored["names"] != problem.names
        or (stored["logged"] != problem.positive).any()
        or stored.get("ranges", {}) != _ranges(problem)
    ):
        raise InputError(
            f"The parameters of {problem.kind.title(problem.model)}, or their ranges, have changed "
            f"since this result was pickled with {', '.join(stored['names'])}. Define it as it was."
        )
    point, covariance, gradient = stored["point"], stored["covariance"], stored["first_gradient"]
    if not np.array_equal(stored["matrix"], problem.matrix):
        change = np.linalg.solve(problem.matrix, stored["matrix"])
        point = np.einsum("ia,al->il", change, point)
        covariance = np.einsum("ibl,jb->ijl", np.einsum("ia,abl->ibl", change, covariance), change)
        gradient = np.einsum("ai,al->il", np.linalg.inv(change), gradient)
    failures = stored["failures"]
    # A level at which no unit was tested may have been listed.
    if isinstance(problem, LifeProblem) and len(failures):
        failures = failures[problem.design.rank(stored["levels"]) >= 0]
    maximum = Maximum(
        point=point,
        value=stored["log_likelihood"],
        covariance=covariance,
        outcome=stored["status"],
        evaluations=stored["evaluations"],
        first_gradient=gradient,
    )
    return Estimates(maximum, failures, stored["doubtful"], stored.get("notes"))

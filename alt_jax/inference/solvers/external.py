"""EM and general-purpose optimisers to compare with Newton's method, with checks of convergence."""

import functools
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from alt_jax import validation
from alt_jax.engine.arrays import total
from alt_jax.engine.batching import over_lanes_under_vmap
from alt_jax.engine.chunks import Chunk, Tiling, run
from alt_jax.engine.compilation import jitted, materialise
from alt_jax.engine.lanes import Lanes, Shared, count_lanes, is_shared, unshare
from alt_jax.engine.precision import double_precision
from alt_jax.errors import InputError
from alt_jax.inference.estimates import Estimates
from alt_jax.inference.interface import Fitter, Likelihood, Problem
from alt_jax.inference.solvers.maximum_likelihood import Newton
from alt_jax.numerics.linalg import diagonal
from alt_jax.numerics.newton import Domain, Maximum, Outcome, newton_step

_JAXOPT = {"bfgs": "BFGS", "cg": "NonlinearCG", "lbfgsb": "LBFGSB"}
BATCHED = ("newton", *_JAXOPT, "lbfgs", "em")
SINGLE = ("nelder-mead", "annealing")

_GRADIENT_TOLERANCE = 1e-7
_MAX_ITERATIONS = 500
# A result counts as a maximum if Newton's step from it is under 1e-4 standard errors.
_DECREMENT = 1e-8
# Annealing searches this far from the start, in each logarithm.
_BOX = 10.0


def with_solver(solver: str, batched: bool) -> Fitter:
    """Return the maximum likelihood fitter that uses the solver of that name."""
    validation.one_of(solver, (*BATCHED, *SINGLE), "solver")
    if batched and solver in SINGLE:
        raise InputError(
            f"{solver!r} fits one data set at a time. A batch takes: {', '.join(BATCHED)}."
        )
    return Newton() if solver == "newton" else Optimiser(solver)


@dataclass(frozen=True)
class Optimiser:
    """A maximum likelihood fitter that makes one search by a solver other than Newton, on a CPU."""

    solver: str

    def estimate(
        self, problem: Problem, chunk: Chunk, sample: Any, start: Lanes | None
    ) -> Estimates:
        if problem.thresholds.any():
            raise InputError(
                f"solver={self.solver!r} cannot keep a threshold below the first failure. Use "
                "solver='newton'."
            )
        screening, sample, start = chunk.fetch((problem.screen(chunk, sample), sample, start))
        start = problem.guess(screening.hints) if start is None else start
        found = _search(self.solver, problem, sample, np.asarray(start))
        outcome = np.where(screening.lacking, Outcome.SKIPPED, found.outcome).astype(np.int32)
        return Estimates(found._replace(outcome=outcome), screening.failures, ~screening.lacking)


def _search(solver: str, problem: Problem, sample: Any, start: np.ndarray) -> Maximum:
    likelihood, lanes = problem.likelihood, 1 if count_lanes(sample) == 1 else 64
    tiling, shared = Tiling(lanes, lanes), (Shared(problem.numbers), Shared(problem.domain))
    if solver in SINGLE:
        point, evaluations = _with_scipy(solver, problem, sample, start)
    else:
        sample = _in_every_lane(sample)  # as vmap needs
        if solver == "em":
            point, evaluations = problem.kind.expectation_maximisation(
                problem, tiling, sample, start
            )
        else:
            point, evaluations = run(
                _with_jax, (likelihood, solver), tiling, *shared, sample, start
            )
    return run(_judge, likelihood, tiling, *shared, sample, start, point, evaluations)


def _in_every_lane(sample: Any) -> Any:
    """Return the sample with its `Shared` parts broadcast to every lane."""

    def repeated(part: Any) -> np.ndarray:
        shape = (*np.shape(unshare(part)), count_lanes(sample))
        return np.broadcast_to(part.value[..., None], shape) if is_shared(part) else part

    return jax.tree.map(repeated, sample, is_leaf=is_shared)


def _point(domain: Domain, start: Any, x: Any) -> Array:
    """Return the coordinates that x stands for, in an unconstrained search that starts at x = 0."""
    point = start + x
    if domain.nonnegative is not None:
        point = jnp.where(domain.nonnegative, start * (1 + x) ** 2, point)
    return jnp.where(domain.free, point, start)


def _loss(
    likelihood: Likelihood,
    numbers: Any,
    domain: Domain,
    sample: Any,
    start: Array,
    x: Array,
) -> Array:
    """Return minus the log-likelihood per failure, which keeps a first gradient step near 1."""
    value = likelihood.log_likelihood(numbers, sample, tuple(_point(domain, start, x[:, None])))[0]
    return jnp.where(
        jnp.isnan(value), jnp.inf, -value / jnp.maximum(likelihood.informative(sample)[0], 1)
    )


def _loss_and_gradient(
    likelihood: Likelihood,
    shared: tuple[Any, Domain],
    sample: Any,
    start: Array,
    x: Array,
) -> tuple[Array, Array]:
    """Return `_loss` and its gradient in many lanes, by the `expansion` that Newton uses too."""
    numbers, domain = shared
    point, slopes = jax.jvp(functools.partial(_point, domain, start), (x,), (jnp.ones_like(x),))
    value, gradient, _ = likelihood.expansion(numbers, sample)(materialise(point))
    weight = -1 / jnp.maximum(likelihood.informative(sample), 1)
    loss = jnp.where(jnp.isnan(value), jnp.inf, weight * value)
    return materialise((loss, weight * jnp.where(domain.free, slopes * gradient, 0.0)))


def _with_jax(static: Any, numbers: Any, domain: Domain, sample: Any, start: Array) -> Any:
    """Minimise every lane's loss by JAXopt or Optax. Return the points and evaluation counts."""
    likelihood, solver = static
    evaluate = over_lanes_under_vmap(functools.partial(_loss_and_gradient, likelihood))

    @jax.custom_jvp
    def loss(given: tuple, x: Array) -> Array:
        return evaluate(*given, x)[0]

    @loss.defjvp
    def loss_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
        value, gradient = evaluate(*primals[0], primals[1])
        return value, total(gradient * tangents[1])

    def minimise_one(sample: Any, start: Array) -> tuple[Array, Array]:
        minimise = _optax if solver == "lbfgs" else functools.partial(_jaxopt, solver)
        given = (numbers, domain), sample, start
        return minimise(functools.partial(loss, given), jnp.zeros(len(start)))

    x, evaluations = jax.vmap(minimise_one, in_axes=-1, out_axes=-1)(sample, start)
    return _point(domain, start, x), evaluations.astype(jnp.int32)


def _jaxopt(solver: str, loss: Callable[[Array], Array], x: Array) -> tuple[Array, Array]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # jaxopt is no longer maintained
        import jaxopt

        optimiser = getattr(jaxopt, _JAXOPT[solver])(
            loss,
            tol=_GRADIENT_TOLERANCE,
            maxiter=_MAX_ITERATIONS,
            implicit_diff=False,
            verbose=False,
            unroll=False,
        )
        bounds = [(x - 1e3, x + 1e3)] if solver == "lbfgsb" else []

        def unfinished(step: Any) -> Array:
            count, error = step.state.iter_num, step.state.error
            return (count == 0) | ((count < _MAX_ITERATIONS) & (error > _GRADIENT_TOLERANCE))

        # The solver's own loop has a second copy of its step, which takes as long to compile.
        first = jaxopt.OptStep(x, optimiser.init_state(x, *bounds))
        x, state = lax.while_loop(unfinished, lambda step: optimiser.update(*step, *bounds), first)
    return x, state.num_fun_eval


def _optax(loss: Callable[[Array], Array], x: Array) -> tuple[Array, Array]:
    import optax

    optimiser, value_and_grad = optax.lbfgs(), optax.value_and_grad_from_state(loss)

    def step(carry: Any) -> Any:
        x, state, evaluations = carry
        value, grad = value_and_grad(x, state=state)
        update, state = optimiser.update(grad, state, x, value=value, grad=grad, value_fn=loss)
        return x + update, state, evaluations + optax.tree.get(state, "num_linesearch_steps")

    def unfinished(carry: Any) -> Array:
        count, grad = (optax.tree.get(carry[1], name) for name in ("count", "grad"))
        return (count == 0) | (
            (count < _MAX_ITERATIONS) & (jnp.linalg.norm(grad) > _GRADIENT_TOLERANCE)
        )

    x, _, evaluations = lax.while_loop(unfinished, step, (x, optimiser.init(x), jnp.array(1)))
    return x, evaluations


def _with_scipy(solver: str, problem: Problem, sample: Any, start: np.ndarray) -> Any:
    """Minimise one sample's loss by SciPy. Return the point and the number of evaluations."""
    from scipy import optimize

    with double_precision():
        given = jax.device_put((problem.numbers, problem.domain, sample, start))

        def loss(x: np.ndarray) -> float:
            return min(float(jitted(_loss, problem.likelihood)(*given, x)), 1e100)

        x, evaluations = np.zeros(len(start)), 0
        if solver == "annealing":
            box = [(-_BOX, _BOX)] * len(x)
            annealed = optimize.dual_annealing(loss, box, x0=x, no_local_search=True, rng=0)
            x, evaluations = annealed.x, annealed.nfev
        # Annealing only gets near the maximum, so Nelder–Mead finishes the search.
        simplex = x + 0.5 * np.eye(len(x) + 1, len(x), -1)
        options = {
            "xatol": 1e-7,
            "fatol": 1e-13,
            "maxfev": 5000 * len(x),
            "initial_simplex": simplex,
        }
        result = optimize.minimize(loss, x, method="Nelder-Mead", options=options)
        point = np.asarray(_point(problem.domain, start, result.x[:, None]))
    return point, np.array([evaluations + result.nfev], np.int32)


def _judge(
    likelihood: Likelihood,
    numbers: Any,
    domain: Domain,
    sample: Any,
    start: Array,
    point: Array,
    evaluations: Array,
) -> Maximum:
    """Return the outcome and covariance at a solver's result, without improving on it."""
    if domain.nonnegative is not None:
        point = jnp.where(domain.nonnegative & domain.free & (point < 1e-9 * start), 0.0, point)
    local = likelihood.expansion(numbers, sample)(point)
    step, covariance, definite = newton_step(local, point, domain)
    converged = local.finite() & definite & (total(step * local.gradient) < _DECREMENT)
    # On the way to infinity the gain vanishes, but the step and the variance do not.
    flat = (domain.size(step) > 1e-2) | (domain.size(diagonal(covariance)) > 1e6)
    outcome = jnp.where(domain.at_bound(point).any(axis=0), Outcome.BOUNDARY, Outcome.INTERIOR)
    outcome = jnp.where(converged, jnp.where(flat, Outcome.UNBOUNDED, outcome), Outcome.STALLED)
    return Maximum(point, local.value, covariance, outcome, evaluations, local.gradient)

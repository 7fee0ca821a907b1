"""EM and general-purpose optimisers, to compare with Newton's method. We check where each stops."""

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
from alt_jax.engine.compilation import stored
from alt_jax.engine.lanes import Lanes, Shared, count_lanes, unshare
from alt_jax.engine.precision import double_precision
from alt_jax.errors import InputError
from alt_jax.inference.estimators import em
from alt_jax.inference.estimators.base import Estimates, Fitter
from alt_jax.inference.estimators.maximum_likelihood import Newton
from alt_jax.inference.estimators.tally import count_failures
from alt_jax.model.likelihood import expansion, log_likelihood
from alt_jax.model.lives import Form
from alt_jax.model.parametrization import Parametrization
from alt_jax.model.sample import Sample
from alt_jax.model.schedule import Schedule
from alt_jax.numerics.linalg import diagonal
from alt_jax.numerics.newton import Maximum, Outcome, Space, newton_step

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
    """Maximum likelihood by the solver of that name."""
    validation.one_of(solver, (*BATCHED, *SINGLE), "solver")
    if batched and solver in SINGLE:
        raise InputError(
            f"{solver!r} fits one data set at a time. A batch takes: {', '.join(BATCHED)}."
        )
    return Newton() if solver == "newton" else Optimiser(solver)


@dataclass(frozen=True)
class Optimiser:
    """Maximum likelihood by one search of another solver than Newton's, on the CPU."""

    solver: str

    def estimate(
        self, parametrization: Parametrization, chunk: Chunk, sample: Sample, start: Lanes | None
    ) -> Estimates:
        if parametrization.thresholds.any():
            raise InputError(
                f"solver={self.solver!r} cannot keep a threshold below the first failure. Use "
                "solver='newton'."
            )
        tally, sample, start = chunk.fetch(
            (count_failures(parametrization, chunk, sample), sample, start)
        )
        start = parametrization.guess(tally.life) if start is None else start
        found = _search(self.solver, parametrization, sample, np.asarray(start))
        outcome = np.where(tally.lacking, Outcome.SKIPPED, found.outcome).astype(np.int32)
        return Estimates(found._replace(outcome=outcome), tally.failures, ~tally.lacking)


def _search(
    solver: str, parametrization: Parametrization, sample: Sample, start: np.ndarray
) -> Maximum:
    form, lanes = parametrization.form, 1 if count_lanes(sample) == 1 else 64
    schedule, space = Shared(parametrization.schedule), Shared(parametrization.space)
    tiling = Tiling(lanes, lanes)
    if solver in SINGLE:
        point, evaluations = _with_scipy(solver, parametrization, sample, start)
    else:
        # vmap needs every array to have a lane.
        sample = Sample(*(rows and rows._replace(profile=_by_lane(rows)) for rows in sample))
        given = tiling, schedule, space, sample, start
        if solver == "em":
            em.check(parametrization, sample, lanes)
            point, evaluations = run(em.expectation_maximisation, form, *given)
        else:
            point, evaluations = run(_with_jax, (form, solver), *given)
    return run(_judge, form, tiling, schedule, space, sample, start, point, evaluations)


def _by_lane(rows: Any) -> np.ndarray:
    return np.broadcast_to(unshare(rows.profile).reshape(len(rows.time), -1), rows.time.shape)


def _point(space: Space, start: Any, x: Any) -> Array:
    """The coordinates that an unconstrained search from x = 0 stands for."""
    point = start + x
    if space.nonnegative is not None:
        point = jnp.where(space.nonnegative, start * (1 + x) ** 2, point)
    return jnp.where(space.free, point, start)


def _loss(
    form: Form, schedule: Schedule, space: Space, sample: Sample, start: Array, x: Array
) -> Array:
    """Minus the log-likelihood per failure, which keeps a first gradient step near 1."""
    value = log_likelihood(form, schedule, sample, tuple(_point(space, start, x[:, None])))[0]
    return jnp.where(jnp.isnan(value), jnp.inf, -value / jnp.maximum(sample.failed[0], 1))


def _loss_and_gradient(
    form: Form, shared: tuple[Schedule, Space], sample: Sample, start: Array, x: Array
) -> tuple[Array, Array]:
    """`_loss` in many lanes, by the same shortcuts as Newton's method takes."""
    schedule, space = shared
    point, slopes = jax.jvp(functools.partial(_point, space, start), (x,), (jnp.ones_like(x),))
    value, gradient, _ = expansion(form, schedule, sample)(stored(point))
    weight = -1 / jnp.maximum(sample.failed, 1)
    loss = jnp.where(jnp.isnan(value), jnp.inf, weight * value)
    return stored((loss, weight * jnp.where(space.free, slopes * gradient, 0.0)))


def _with_jax(static: Any, schedule: Schedule, space: Space, sample: Sample, start: Array) -> Any:
    form, solver = static
    evaluate = over_lanes_under_vmap(functools.partial(_loss_and_gradient, form))

    @jax.custom_jvp
    def loss(given: tuple, x: Array) -> Array:
        return evaluate(*given, x)[0]

    @loss.defjvp
    def with_change(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
        value, gradient = evaluate(*primals[0], primals[1])
        return value, total(gradient * tangents[1])

    def one(sample: Sample, start: Array) -> tuple[Array, Array]:
        minimise = _optax if solver == "lbfgs" else functools.partial(_jaxopt, solver)
        given = (schedule, space), sample, start
        return minimise(functools.partial(loss, given), jnp.zeros(len(start)))

    x, evaluations = jax.vmap(one, in_axes=-1, out_axes=-1)(sample, start)
    return _point(space, start, x), evaluations.astype(jnp.int32)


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


_compiled_loss = jax.jit(_loss, static_argnums=0)


def _with_scipy(
    solver: str, parametrization: Parametrization, sample: Sample, start: np.ndarray
) -> Any:
    from scipy import optimize

    with double_precision():
        given = jax.device_put((parametrization.schedule, parametrization.space, sample, start))

        def loss(x: np.ndarray) -> float:
            return min(float(_compiled_loss(parametrization.form, *given, x)), 1e100)

        x, evaluations = np.zeros(len(start)), 0
        if solver == "annealing":
            box = [(-_BOX, _BOX)] * len(x)
            annealed = optimize.dual_annealing(loss, box, x0=x, no_local_search=True, rng=0)
            x, evaluations = annealed.x, annealed.nfev
        # Annealing finds the hill but not its top, so a simplex finishes for it.
        simplex = x + 0.5 * np.eye(len(x) + 1, len(x), -1)
        options = {
            "xatol": 1e-7,
            "fatol": 1e-13,
            "maxfev": 5000 * len(x),
            "initial_simplex": simplex,
        }
        result = optimize.minimize(loss, x, method="Nelder-Mead", options=options)
        point = np.asarray(_point(parametrization.space, start, result.x[:, None]))
    return point, np.array([evaluations + result.nfev], np.int32)


def _judge(
    form: Form,
    schedule: Schedule,
    space: Space,
    sample: Sample,
    start: Array,
    point: Array,
    evaluations: Array,
) -> Maximum:
    """The status and covariance of a solver's result, which is not improved."""
    if space.nonnegative is not None:
        point = jnp.where(space.nonnegative & space.free & (point < 1e-9 * start), 0.0, point)
    local = expansion(form, schedule, sample)(point)
    step, covariance, definite = newton_step(local, point, space)
    top = local.finite() & definite & (total(step * local.gradient) < _DECREMENT)
    # On the way to infinity the gain vanishes, but the step and the variance do not.
    flat = (space.size(step) > 1e-2) | (space.size(diagonal(covariance)) > 1e6)
    outcome = jnp.where(space.at_bound(point).any(axis=0), Outcome.BOUNDARY, Outcome.INTERIOR)
    outcome = jnp.where(top, jnp.where(flat, Outcome.UNBOUNDED, outcome), Outcome.STALLED)
    return Maximum(point, local.value, covariance, outcome, evaluations, local.gradient)

"""Checks that a user's family has a valid survival function, and that its methods agree.

Nothing says which values its parameters may take. So it is tried at many points around its guess,
and a fault counts only if it shows widely among the points at which the family can be judged.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.distributions.base import Distribution
from alt_jax.distributions.identity import snapshot
from alt_jax.engine.compilation import Compiled
from alt_jax.engine.devices import cpu
from alt_jax.engine.precision import double_precision
from alt_jax.errors import InputError
from alt_jax.ranges import ranges_of

_POINTS = 32
_TIMES = np.geomspace(1e-4, 1e4, 1025)[:, None]  # in units of the scale
_FRACTIONS = np.array([[0.1], [0.5], [0.9]])
_NUDGE = 1e-6  # the step in ln time of a finite difference
_ROUNDING = 1e-6  # in a probability
# These allow for the rounded constants that papers print, and for the mean's quadrature error.
_TOLERANCE, _MEAN_TOLERANCE = 1e-3, 0.015
_MOSTLY = 0.75  # a method is refused if it is wrong at more than this share of the points

Params = dict[str, np.ndarray]


class _Values(NamedTuple):
    """A family's values, of shape (times, points). A method not given in JAX has None."""

    log_survival: np.ndarray
    nudged: np.ndarray  # ln S at times later by `_NUDGE`
    at_quantiles: np.ndarray  # ln S at the user's quantiles
    rescaled: np.ndarray  # ln S with time and scale both tripled
    log_density: np.ndarray | None
    quantile: np.ndarray | None
    mean: np.ndarray | None


def check_methods(family: Distribution) -> None:
    """Raise an `InputError` if the family is invalid or its methods disagree."""
    _check_once(snapshot(family))


@functools.lru_cache(maxsize=256)
def _check_once(family: Distribution) -> None:
    guess = {name: np.float64(value) for name, value in family.guess(1.0).items()}
    params = _around(family, guess)
    with double_precision():
        _check_derivatives(family, guess)
        values = _evaluate(family, params)
    with np.errstate(all="ignore"):
        trial = _Trial(family, params, values)
        if "scale" in params:
            trial.check_scale()
        sound = trial.check_survival(guess)
        trial.check_density(sound)
        trial.check_quantile(sound)
        trial.check_mean(sound)


def _around(family: Distribution, guess: dict[str, np.float64]) -> Params:
    """Return trial points around the guess. The first is close to it, in case a range is narrow."""
    random, params = np.random.default_rng(0), {}
    for name, value in guess.items():
        shifts = np.append(0.01, random.permutation(np.linspace(-2.5, 2.5, _POINTS - 1) + 0.05))
        if within := ranges_of(family).get(name):
            params[name] = within.to_value(within.to_coordinate(np.asarray(value)) + shifts)
        elif name in family.real:
            params[name] = value + shifts
        else:
            params[name] = (value or 1.0) * np.exp(-shifts)
    return params


def _check_derivatives(family: Distribution, guess: dict[str, np.float64]) -> None:
    """Raise unless JAX can differentiate the user's ln S and ln f twice in the parameters."""
    for name in ("log_survival", "log_density"):
        if not _overrides(family, name):
            continue
        try:
            jax.eval_shape(
                _slope(_slope(functools.partial(getattr(family, name), np.ones(2)))), **guess
            )
        except (TypeError, NotImplementedError) as error:
            raise InputError(
                f"{type(family).__name__}.{name} must take time and {', '.join(guess)}, and use "
                f"only JAX functions that have two derivatives. It raised: "
                f"{str(error).splitlines()[0]}"
            ) from error


def _slope(function: Callable[..., Array]) -> Callable[..., Array]:
    """Return a directional derivative of a function of named parameters."""
    return lambda **params: jax.jvp(lambda p: function(**p), (params,), (params,))[1]


def _overrides(family: Distribution, name: str) -> bool:
    return getattr(type(family), name) is not getattr(Distribution, name)


def _evaluate(family: Distribution, params: Params) -> _Values:
    """Compute all that the checks need at the trial points, in one small compilation."""

    def evaluate(params: dict[str, Array]) -> tuple[Array | None, ...]:
        def own(name: str, *leading: np.ndarray | Array) -> Array | None:
            try:
                if _overrides(family, name):
                    value = getattr(family, name)(*leading, **params)
                    return jnp.broadcast_to(value, leading[0].shape if leading else (1, _POINTS))
            except Exception:  # a `mean` in SciPy, say, does no harm until a target needs it
                pass
            return None

        time = _TIMES * params.get("scale", jnp.ones(_POINTS))
        quantile = own("quantile", jnp.broadcast_to(_FRACTIONS, (len(_FRACTIONS), _POINTS)))
        parts = [time, time * np.exp(_NUDGE), time[:0] if quantile is None else quantile, 3 * time]
        times, ends = jnp.concatenate(parts), np.cumsum([len(part) for part in parts[:-1]])
        unit = np.where(np.arange(len(times)) < ends[-1], 1.0, 3.0)[:, None]
        scale = {"scale": unit * params["scale"]} if "scale" in params else {}
        found = jnp.broadcast_to(family.log_survival(times, **params | scale), times.shape)
        plain, nudged, at_quantiles, rescaled = jnp.split(found, ends)
        methods = own("log_density", time), quantile, own("mean")
        return plain, nudged, at_quantiles, rescaled, *methods

    values = Compiled(evaluate, native=True, quick=True, device=cpu())(params)
    return _Values(*jax.tree.map(np.asarray, values))


def _wrong_points(judged: np.ndarray, wrong: np.ndarray) -> np.ndarray:
    """Return the points at which over a tenth of the times are wrong. A kink may spoil a few."""
    return np.flatnonzero((wrong & judged).sum(axis=0) > judged.sum(axis=0) / 10)


class _Trial:
    """A family's values at the trial points, and what they must satisfy."""

    def __init__(self, family: Distribution, params: Params, values: _Values) -> None:
        self.family, self.params, self.values = family, params, values
        self.name = type(family).__name__
        self.time = _TIMES * params.get("scale", np.ones(_POINTS))
        survival = np.exp(values.log_survival)
        # Once nearly all have failed, the support may have ended, and a formula may give anything.
        begun = np.logical_or.accumulate(survival > 0.5)
        lowest = np.fmin.accumulate(np.where(begun, survival, np.nan))
        ended = np.logical_or.accumulate((lowest < 0.1) & ~(survival <= lowest + _ROUNDING))
        self.survival = np.where(ended, np.nan, survival)

    def at(self, point: int) -> str:
        """Return the parameters of a trial point as text."""
        return ", ".join(f"{name}={values[point]:.4g}" for name, values in self.params.items())

    def check_scale(self) -> None:
        """Raise unless S depends on time and scale only through their ratio."""
        # The likelihood divides time by the scale itself, so any other meaning would be misfitted.
        one, three = self.values.log_survival, self.values.rescaled
        same = np.isclose(one, three, rtol=1e-6, atol=_ROUNDING, equal_nan=True)
        judged = (
            np.isfinite(one) & (one > -10) & (_TIMES > 0.3)
        )  # clear of a user's guards at t = 0
        if len(_wrong_points(judged, ~same)) > judged.any(axis=0).sum() / 4:
            raise InputError(
                f"In {self.name}, survival must depend on time and scale only through time/scale. "
                "Give the parameter another name."
            )

    def check_survival(self, guess: dict[str, np.float64]) -> np.ndarray:
        """Return which points give a valid survival function. Raise if the formula is wrong.

        S may start below 1, as the normal distribution's does, and it may end above 0.
        """
        survival, log_survival = self.survival, self.values.log_survival
        above = survival > 1 + _ROUNDING
        rises = survival > np.fmin.accumulate(survival) + _ROUNDING
        faulty, highest = (above | rises).any(axis=0), np.fmax.reduce(survival)
        sound = ~faulty & (highest - np.fmin.reduce(survival) > _TOLERANCE)
        # With a threshold below 0, a formula that is wrong before its threshold would look right.
        lowered, from_one = np.zeros(_POINTS, bool), highest > 1 - _ROUNDING
        for name in self.family.real:
            lowered |= self.params[name] < guess[name]
        if not faulty.any() or (sound & (~lowered | from_one)).any():
            return sound
        point = int(faulty.argmax())
        time, values = self.time[:, point], log_survival[:, point]
        if above[:, point].any():
            i = np.flatnonzero(above[:, point])[0]
            shown = f"it is {values[i]:.4g} at time {time[i]:.4g}"
        else:
            j = np.flatnonzero(rises[:, point])[-1]
            i = np.nanargmin(values[:j])
            shown = (
                f"it rises from {values[i]:.4g} at time {time[i]:.4g} to {values[j]:.4g} at "
                f"time {time[j]:.4g}"
            )
        raise InputError(
            f"{self.name}.log_survival must give ln S, which starts at 0 and falls, but with "
            f"{self.at(point)}, {shown}. Return the logarithm of the fraction surviving, and 0 "
            "before any threshold (use jnp.where). If those parameters are out of range, give "
            "valid ones in a `guess` method."
        )

    def compare(
        self, method: str, judged: np.ndarray, wrong: np.ndarray, show: Callable[[int, int], str]
    ) -> None:
        """Refuse a method that is wrong at most of the points where it can be judged."""
        points = _wrong_points(judged, wrong)
        if len(points) > _MOSTLY * judged.any(axis=0).sum():
            point = points[min(1, len(points) - 1)]  # at the first, parameters are nearly 1
            rows = np.flatnonzero((wrong & judged)[:, point])
            raise InputError(
                f"{self.name}.{method} disagrees with log_survival: with {self.at(point)}, "
                f"{show(rows[len(rows) // 2], point)}. Correct it, or delete it and it is derived."
            )

    def check_density(self, sound: np.ndarray) -> None:
        given, log_survival = self.values.log_density, self.values.log_survival
        if given is None:
            return
        slope = (log_survival - self.values.nudged) / _NUDGE
        derived = log_survival + np.log(slope / self.time)
        judged = sound & (self.survival > 0.01) & (slope > 1e-3) & (slope < 100)
        self.compare(
            "log_density",
            judged,
            ~(np.abs(given - derived) < _TOLERANCE),
            lambda i, k: (
                f"at time {self.time[i, k]:.4g} it gives {given[i, k]:.5g}, but the slope of "
                f"log_survival gives {derived[i, k]:.5g}"
            ),
        )

    def check_quantile(self, sound: np.ndarray) -> None:
        given, failed = self.values.quantile, -np.expm1(self.values.at_quantiles)
        if given is None:
            return
        left = 1 - _FRACTIONS
        reached = (np.fmax.reduce(self.survival) > left) & (np.fmin.reduce(self.survival) < left)
        self.compare(
            "quantile",
            sound & reached,
            ~(np.abs(failed - _FRACTIONS) < _TOLERANCE),
            lambda i, k: (
                f"for p = {_FRACTIONS[i, 0]} it gives {given[i, k]:.5g}, by which time the "
                f"fraction {failed[i, k]:.5g} has failed"
            ),
        )

    def check_mean(self, sound: np.ndarray) -> None:
        given, time = self.values.mean, self.time
        if given is None:
            return
        # Where it is NaN, S is 1 before the support and 0 after it.
        known = ~np.isnan(self.survival)
        survival = np.where(known, self.survival, ~np.logical_or.accumulate(known))
        area = time[0] + np.trapezoid(survival, time, axis=0)
        last = len(time) - 1 - known[::-1].argmax(axis=0), np.arange(_POINTS)
        complete = np.fmax.reduce(self.survival) > 1 - _TOLERANCE
        complete &= np.maximum(time[0], (time * survival)[last]) < _TOLERANCE * area
        self.compare(
            "mean",
            (sound & complete)[None],
            ~(np.abs(given / area - 1) < _MEAN_TOLERANCE),
            lambda _, k: f"it gives {given[0, k]:.5g}, but the area under S is {area[k]:.3g}",
        )

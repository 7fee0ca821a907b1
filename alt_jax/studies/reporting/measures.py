"""Performance measures with their Monte Carlo standard errors (Morris, White and Crowther 2019).

Each is taken over the replicates that have the quantity, and is NaN if there are too few.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from alt_jax.errors import InputError

Measure = tuple[float, float]  # a value and its Monte Carlo standard error
# A measure that is taken only on request, from the estimates and the truth.
Further = Callable[[np.ndarray, Any], Measure]

_MISSING = (math.nan, math.nan)
# The error of a user's measure is from so many resamples of at most so many replicates.
_RESAMPLES, _MOST_RESAMPLED = 200, 10_000


def mean(values: np.ndarray) -> Measure:
    if not len(values):
        return _MISSING
    with np.errstate(invalid="ignore", over="ignore"):
        spread = values.std(ddof=1) if len(values) > 1 else math.nan
        return float(values.mean()), float(spread / math.sqrt(len(values)))


def share(hits: np.ndarray) -> Measure:
    if not len(hits):
        return _MISSING
    p = float(hits.mean())
    return p, math.sqrt(p * (1 - p) / len(hits))


def deviation(values: np.ndarray) -> Measure:
    """Return the standard deviation and its Monte Carlo error.

    The error comes from the fourth moment, because estimates are seldom normal.
    """
    if len(values) < 2:
        return _MISSING
    with np.errstate(invalid="ignore", over="ignore"):
        sd = float(values.std(ddof=1))
        return sd, mean((values - values.mean()) ** 2)[1] / (2 * sd) if sd else 0.0


def median(values: np.ndarray) -> Measure:
    """Return the median, with an error from the order statistics about two errors either side."""
    if len(values) < 2:
        return mean(values)
    ordered, last = np.sort(values), len(values) - 1  # quicker than three selections
    shift = min(1 / math.sqrt(len(values)), 0.5)
    low, high = (float(ordered[round(last * p)]) for p in (0.5 - shift, 0.5 + shift))
    return float(ordered[last // 2 : (last + 3) // 2].mean()), (high - low) / 4


def columns(**measures: Measure) -> dict[str, float]:
    """Return each measure as two table columns, `<name>` and `<name>_mcse`."""
    pairs = (((name, value), (f"{name}_mcse", error)) for name, (value, error) in measures.items())
    return dict(item for pair in pairs for item in pair)


def of_estimates(estimate: np.ndarray, std_error: np.ndarray, truth: float) -> dict[str, float]:
    """Return the bias, MSE and other measures of one target's estimates."""
    estimate = estimate[~np.isnan(estimate)]
    centre, error = mean(estimate)
    with np.errstate(over="ignore"):
        squares = (estimate - truth) ** 2
    return columns(
        mean=(centre, error),
        bias=(centre - truth, error),
        mse=mean(squares),
        rab=(abs((centre - truth) / truth), error / abs(truth)) if truth else _MISSING,
        empirical_se=deviation(estimate),
        mean_se=mean(std_error[~np.isnan(std_error)]),
    ) | {"usable": len(estimate)}


def _rmse(estimate: np.ndarray, truth: Any) -> Measure:
    square, error = mean((estimate - truth) ** 2)
    return math.sqrt(square), error / (2 * math.sqrt(square)) if square else 0.0


FURTHER: dict[str, Further] = {
    "rmse": _rmse,
    "mae": lambda estimate, truth: mean(np.abs(estimate - truth)),
    "median_bias": lambda estimate, truth: median(estimate - truth),
}


def by_user(name: str, function: Callable[[np.ndarray, Any], Any]) -> Further:
    """Return a user's measure, with a Monte Carlo error from resampling the replicates."""

    def measure(estimate: np.ndarray, truth: Any) -> Measure:
        if not (size := len(estimate)):
            return _MISSING
        if np.ndim(value := function(estimate.copy(), truth)) or value is None:
            raise InputError(f"The measure {name!r} must return one number, not {value!r:.80}.")
        drawn = min(size, _MOST_RESAMPLED)
        rows = np.random.default_rng(0).integers(size, size=(_RESAMPLES, drawn))
        values = [function(estimate[x], truth[x] if np.ndim(truth) else truth) for x in rows]
        return float(value), float(np.std(values, ddof=1) * math.sqrt(drawn / size))

    return measure


def of_further(
    measures: Mapping[str, Further], estimate: np.ndarray, truth: Any
) -> dict[str, float]:
    """Return the measures that were asked for. For an event, `truth` holds the future values."""
    if not measures:
        return {}
    present = ~np.isnan(estimate)
    given = estimate[present], truth[present] if np.ndim(truth) else truth
    with np.errstate(invalid="ignore", over="ignore"):
        return columns(**{name: measure(*given) for name, measure in measures.items()})


def of_tests(p_values: np.ndarray, level: float) -> dict[str, float]:
    """Return the share of p-values of at most 1 − level. Simulated ones may equal that."""
    known = p_values[~np.isnan(p_values)]
    return columns(rate=share(known <= 1 - level + 1e-12)) | {"usable": len(known)}


def of_comparison(errors: np.ndarray, baseline: np.ndarray) -> dict[str, float]:
    """Return the ratio of two MSEs over the replicates that have both, with its paired error."""
    both = ~np.isnan(errors) & ~np.isnan(baseline)
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        own, other = np.square(errors[both]), np.square(baseline[both])
        size = np.float64(mean(other)[0])
        ratio = mean(own)[0] / size
        return columns(relative_mse=(float(ratio), float(mean(own - ratio * other)[1] / size)))


def of_predictions(estimate: np.ndarray, future: np.ndarray) -> dict[str, float]:
    """Return the measures of predictions, whose bias and MSE are those of estimate − future."""
    with np.errstate(invalid="ignore"):
        errors = of_estimates(estimate - future, np.zeros(0), 0.0)
    own = of_estimates(estimate, np.zeros(0), 0.0)
    return own | {name: errors[name] for name in ("bias", "bias_mcse", "mse", "mse_mcse")}


def of_intervals(ends: np.ndarray, truth: float | np.ndarray) -> dict[str, float]:
    """Return coverage and widths. `miss_low` is the share of intervals wholly below the truth."""
    present = ~np.isnan(ends).any(axis=0)
    (lower, upper), truth = (
        ends.compress(present, 1),
        np.broadcast_to(truth, present.shape)[present],
    )
    with np.errstate(invalid="ignore"):
        width = np.where(lower == upper, 0.0, upper - lower)
    return columns(
        coverage=share((lower <= truth) & (truth <= upper)),
        miss_low=share(upper < truth),
        miss_high=share(lower > truth),
        mean_width=mean(width),
        median_width=median(width),
    ) | {"usable": len(lower)}

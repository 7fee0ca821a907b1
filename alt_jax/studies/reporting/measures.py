"""Performance measures with their Monte Carlo standard errors (Morris, White and Crowther 2019).

Each is taken over the replicates that have the quantity, and is NaN if there are too few.
"""

import math

import numpy as np

Measure = tuple[float, float]  # a value and its Monte Carlo standard error
_MISSING = (math.nan, math.nan)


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

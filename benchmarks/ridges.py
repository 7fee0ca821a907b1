"""Posteriors that lie along ridges, beside quadrature with SciPy's densities.

    python -m benchmarks.ridges [--seeds 20] [--batch]

A gap is a difference from quadrature, in Monte Carlo errors. Those of means are in the errors that
the posterior states. An end of a 95% interval is judged by the probability that lies beyond it, in
the binomial error of the stated effective size. `--batch` takes the quicker path of a study.
"""

import argparse
import contextlib
import functools
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import interpolate, special, stats

import alt_jax as aj
from benchmarks.speed.report import table

_POINTS = 101


class Axis(NamedTuple):
    """A grid that is even in a parameter's logarithm, or in its logit below `most`."""

    low: float
    high: float
    most: float | None = None

    @property
    def grid(self) -> np.ndarray:
        return np.linspace(self.low, self.high, _POINTS)

    @property
    def values(self) -> np.ndarray:
        return np.exp(self.grid) if self.most is None else self.most * special.expit(self.grid)

    @property
    def slopes(self) -> np.ndarray:
        return self.values * (1 if self.most is None else special.expit(-self.grid))

    def place(self, value: float) -> float:
        return np.log(value) if self.most is None else special.logit(value / self.most)


class Case(NamedTuple):
    distribution: aj.Distribution
    standard: Callable[..., Any]  # SciPy's, with scale 1, from the shapes
    data: aj.Data
    prior: dict[str, Any]
    axes: dict[str, Axis]  # for each parameter but the scale


def _threshold(
    distribution: aj.Distribution,
    standard: Any,
    times: Any,
    shape: str = "shape",
    usual: float = 1.5,
) -> Case:
    prior = {
        shape: stats.lognorm(1, scale=usual),
        "scale": stats.lognorm(2, scale=100),
        "threshold": stats.uniform(0, 2000),
    }
    axes = {shape: Axis(-5, 6), "threshold": Axis(-14, 26, min(times))}
    return Case(aj.Threshold(distribution), standard, aj.Data(times), prior, axes)


def _vague(*names: str, spread: float = 2) -> dict[str, Any]:
    return dict.fromkeys(names, stats.lognorm(spread)) | {"scale": stats.lognorm(2, scale=100)}


LATE = [520, 548, 561, 577, 590, 604, 622, 641, 668, 715]
_SPREAD = [122, 126, 150, 169, 170, 210, 213, 220, 229, 231, 237, 252, 256, 262, 333]
_RANKS = (np.arange(30) + 0.5) / 30
LOMAX = aj.Data(np.round(100 * ((1 - _RANKS) ** (-2 / 3) - 1), 1))
CASES = {
    "Weibull threshold, 10 late failures": _threshold(aj.Weibull(), stats.weibull_min, LATE),
    "lognormal threshold, the same": _threshold(aj.Lognormal(), stats.lognorm, LATE, "sigma", 0.5),
    "gamma threshold, the same": _threshold(aj.Gamma(), stats.gamma, LATE),
    "Weibull threshold, 15 failures": _threshold(aj.Weibull(), stats.weibull_min, _SPREAD),
    "Weibull threshold, 30 of shape 3": _threshold(
        aj.Weibull(), stats.weibull_min, 1000 + 100 * stats.weibull_min.ppf(_RANKS, 3)
    ),
    "Weibull threshold, 10 of shape 0.8": _threshold(
        aj.Weibull(), stats.weibull_min, 500 + 100 * stats.weibull_min.ppf(_RANKS[1::3], 0.8)
    ),
    "Burr XII, 12 failures": Case(
        aj.BurrXII(),
        stats.burr12,
        aj.Data([47, 66, 68, 72, 78, 86, 106, 131, 153, 203, 207, 313]),
        _vague("shape", "tail", spread=1.5),
        {"shape": Axis(-2, 7), "tail": Axis(-7, 8)},
    ),
    "Lomax, 30 failures": Case(
        aj.Lomax(), stats.lomax, LOMAX, _vague("shape"), {"shape": Axis(-4, 12)}
    ),
    "Weibull, 1 failure in 21": Case(
        aj.Weibull(),
        stats.weibull_min,
        aj.Data([50, 100], [1, 0], count=[1, 20]),
        _vague("shape", spread=1),
        {"shape": Axis(-4, 4)},
    ),
    "limited population, 6 failures in 106": Case(
        aj.LimitedPopulation(aj.Weibull()),
        stats.weibull_min,
        aj.Data([8, 15, 21, 30, 38, 55, 100], [1] * 6 + [0], count=[1] * 6 + [100]),
        _vague("shape", spread=1) | {"fraction": stats.uniform()},
        {"shape": Axis(-4, 3), "fraction": Axis(-8, 12, 1)},
    ),
}


class Exact(NamedTuple):
    means: dict[str, float]
    cdfs: dict[str, Callable[[float], float]]  # of each parameter but the scale


@functools.cache
def quadrature(name: str) -> Exact:
    """Integrate by the trapezoidal rule, on a grid of ln scale that follows the ridge."""
    case = CASES[name]
    data, axes = case.data, case.axes
    grids = np.meshgrid(*(x.values for x in axes.values()), indexing="ij", sparse=True)
    params = {key: grid[..., None] for key, grid in zip(axes, grids, strict=True)}
    threshold, fraction = params.get("threshold", 0), params.get("fraction", 1)
    life = case.standard(*(x for key, x in params.items() if key not in ("threshold", "fraction")))
    with np.errstate(all="ignore"):
        # The grid is densest at the scale that puts the middle failure at its plotting position.
        failed = data.time[data.event == 1]
        position = np.minimum(len(failed) / 2 / data.count.sum() / fraction, 0.5)
        centre = np.log((np.median(failed) - threshold) / life.ppf(position)).clip(-20, 20)
        width = np.log(life.ppf(0.55) / life.ppf(0.45)).clip(max=1)
        reach = np.arcsinh(40 / width)
        z = reach * np.linspace(-1, 1, 2 * _POINTS)
        params["scale"] = scale = np.exp(centre + width * np.sinh(z))
        logs = np.log(scale * width * reach * np.cosh(z))
        logs = logs + sum(case.prior[key].logpdf(x) for key, x in params.items())
        for time, event, count in zip(data.time, data.event, data.count, strict=True):
            age = (time - threshold) / scale
            if event:
                logs = logs + count * (np.log(fraction / scale) + life.logpdf(age))
            else:
                logs = logs + count * np.log1p(-fraction * life.cdf(age))
    logs = np.where(np.isfinite(logs), logs, -np.inf)
    mass = np.exp(logs - logs.max())
    mass *= functools.reduce(np.multiply.outer, (x.slopes for x in axes.values()))[..., None]
    mass /= mass.sum()

    def cdf(k: int, axis: Axis) -> Callable[[float], float]:
        marginal = np.moveaxis(mass, k, 0).reshape(_POINTS, -1).sum(axis=1)
        area = interpolate.CubicSpline(axis.grid, marginal).antiderivative()
        return lambda value: float(area(axis.place(value)) / area(axis.high))

    means = {key: float(np.nansum(mass * x)) for key, x in params.items()}
    return Exact(means, {key: cdf(k, axis) for k, (key, axis) in enumerate(axes.items())})


def gaps(name: str, seed: int) -> pd.Series | None:
    """Return the gap of each mean and of each end of an interval, or None for a refusal."""
    case, exact = CASES[name], quadrature(name)
    with contextlib.suppress(aj.EstimationError):
        post = aj.posterior(aj.Model(case.distribution), case.data, case.prior, seed=seed)
        rows, error = post.summary().parameters, np.sqrt(0.025 * 0.975 / post.effective_size)
        with warnings.catch_warnings(action="ignore"):  # a mean that is withheld has no gap
            found = (post.estimates() - pd.Series(exact.means)) / rows.mc_error
        for key, cdf in exact.cdfs.items():
            found[f"lower {key}"] = (cdf(rows.lower[key]) - 0.025) / error
            found[f"upper {key}"] = (cdf(rows.upper[key]) - 0.975) / error
        return found
    return None


def batch_gaps(name: str, size: int) -> pd.DataFrame:
    """Return the gaps of the means, for those of `size` copies of the data that are not refused."""
    case = CASES[name]
    with warnings.catch_warnings(action="ignore"):
        fits = aj.fit_batch(
            aj.Model(case.distribution), [case.data] * size, estimator=aj.Bayes(case.prior)
        )
    found = pd.DataFrame(fits.params) - pd.Series(quadrature(name).means)
    return (found / pd.DataFrame(fits.mc_errors))[fits.usable]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--batch", action="store_true")
    given, rows = parser.parse_args(), []
    for name, case in CASES.items():
        if given.batch:
            found = batch_gaps(name, given.seeds)
        else:
            each = (gaps(name, seed) for seed in range(given.seeds))
            found = pd.DataFrame([x for x in each if x is not None])
        means, ends = found.filter(case.prior), found.filter(regex="lower|upper")
        rows.append(
            {
                "case": name,
                "refused": given.seeds - len(found),
                "means withheld": int(means.isna().sum().sum()),
                "root mean square gap of a mean": f"{np.sqrt(np.square(means).mean().mean()):.1f}",
                "largest gap of a mean": f"{means.abs().max().max():.1f}",
            }
            | ({} if given.batch else {"of an end": f"{ends.abs().max().max():.1f}"})
        )
        print(table(rows[-1:]).splitlines()[-1], flush=True)
    print(table(rows))


if __name__ == "__main__":
    main()

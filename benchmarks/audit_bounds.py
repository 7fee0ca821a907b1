"""Profile ends of samples with no maximum, against a global search in SciPy.

    python -m benchmarks.audit_bounds [SAMPLES]

The coordinates are ln shape, ln B10 at use and the slope, and each is a target. An end is too
narrow if the search finds the likelihood above the floor at some value beyond it. It is too wide
if the search finds no such point just inside it, or at `_FAR` for an end beyond that.
"""

import sys
from collections import Counter
from collections.abc import Iterator

import numpy as np
from scipy import optimize, special, stats

import alt_jax as aj

LEVEL, MARGIN = 0.9, 0.01
_BOX = np.array([[-5.0, 12.0], [-400.0, 400.0], [-400.0, 400.0]])
_BEYOND, _FAR = (1, 30, 300), (4.4, 10.0, 20.0)
_LEVELS = [0.5, 0.75, 1.0]
PLANS = {
    "constant, 3 failures": aj.constant_stress(10, _LEVELS, aj.TypeI(0.04)),
    "constant, 1 failure": aj.constant_stress(10, _LEVELS, aj.TypeI(0.022)),
    "inspections, 3 failures": aj.constant_stress(10, _LEVELS, aj.Inspections([0.02, 0.03, 0.04])),
    "steps, 2 failures": aj.step_stress(10, [0.06], [0.5, 1.0], aj.TypeI(0.08)),
}
FAMILIES = {aj.Weibull(): {"shape": 2.0}, aj.Lognormal(): {"sigma": 0.6}}


def log_likelihood(family: aj.Distribution, data: aj.Data, x: np.ndarray) -> np.ndarray:
    """Return the log-likelihood at each column of `x`."""
    weibull = isinstance(family, aj.Weibull)
    (own, log_b10, slope), time = x[:, None], data.time[:, None]
    shape = np.exp(own if weibull else -own)

    def standard(time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the standardised logarithm of the exposure, and the logarithm of its slope."""
        if isinstance(steps := data.stress, aj.Steps):
            (change,), (low, high) = steps.change_times, steps.levels
            parts = np.log([np.minimum(time, change), np.maximum(time - change, 0)])
            exposure = np.logaddexp(parts[0] + slope * low, parts[1] + slope * high)
            rate = slope * np.where(time > change, high, low)
        else:
            exposure = np.log(time) + (rate := slope * data.stress[:, None])
        tenth = np.log(-np.log(0.9)) if weibull else special.ndtri(0.1)
        return tenth + shape * (exposure - log_b10), np.log(shape) + rate - exposure

    def log_survival(z: np.ndarray) -> np.ndarray:
        return -np.exp(z) if weibull else special.log_ndtr(-z)

    (z, stretch), between = standard(time), np.isfinite(data.upper)[:, None]
    density = (z - np.exp(z) if weibull else stats.norm.logpdf(z)) + stretch
    rest = log_survival(standard(data.upper[:, None])[0]) - log_survival(z)
    terms = np.where(between, log_survival(z) + np.log(-np.expm1(rest)), density)
    terms = np.where(data.event[:, None], terms, log_survival(z))
    return np.nan_to_num(data.count[data.count > 0] @ terms[data.count > 0], nan=-1e300).clip(-1e9)


def highest(family: aj.Distribution, data: aj.Data, held: dict[int, float]) -> float:
    """Return the highest log-likelihood that is found with some coordinates held."""
    box = np.arcsinh([(held[k],) * 2 if k in held else _BOX[k] for k in range(3)])
    box[0] *= 1 if isinstance(family, aj.Weibull) or 0 in held else -1
    options = {"vectorized": True, "updating": "deferred", "polish": False, "tol": 0, "atol": 1e-5}

    def cost(x: np.ndarray) -> np.ndarray:
        return -log_likelihood(family, data, np.sinh(x))

    searches = (
        optimize.differential_evolution(
            cost, np.sort(box), popsize=40, rng=k, maxiter=400, **options
        )
        for k in range(2)
    )
    return -min(found.fun for found in searches)


def verdicts(family: aj.Distribution, data: aj.Data) -> Iterator[str]:
    targets = {"own": next(iter(FAMILIES[family])), "B10": aj.Quantile(0.1, 0), "b": "b"}
    model, options = aj.Model(family, aj.LogLinear()), {"level": LEVEL, "side": "both"}
    try:
        table = aj.bounds(model, data, targets, method="profile", **options)
    except aj.EstimationError as error:
        print(error, data.to_frame(), sep="\n")
        yield from ["missing"] * 6
        return
    ends = table[["lower", "upper"]].to_numpy(copy=True)
    ends[:2] = np.log(ends[:2])
    floor = highest(family, data, {}) - stats.chi2.ppf(LEVEL, 1) / 2
    for (k, side), end in np.ndenumerate(ends):
        outward, step = 2 * side - 1, MARGIN * max(1, abs(end) * (k == 2))
        near = outward * end < _FAR[k]
        inside = end - outward * step if near else outward * _FAR[k]
        beyond = (end + outward * step * x for x in _BEYOND if near)
        if any(highest(family, data, {k: value}) > floor for value in beyond):
            verdict = "too narrow"
        else:
            verdict = "right" if highest(family, data, {k: inside}) > floor else "too wide"
        if verdict != "right":
            print(verdict, table.index[k], outward, end, data.to_frame(), sep="\n", flush=True)
        yield verdict


def main(size: int) -> None:
    total = Counter()
    for family, own in FAMILIES.items():
        for name, plan in PLANS.items():
            model, counts = aj.Model(family, aj.LogLinear()), Counter()
            samples = aj.simulate(model, plan, own | {"a": 0, "b": 2.5}, 20 * size, seed=0)
            for k in np.flatnonzero(~aj.fit_batch(model, samples).usable)[:size]:
                with np.errstate(all="ignore"):
                    counts.update(verdicts(family, samples[k]))
            print(f"{family}, {name}: {dict(counts)}", flush=True)
            total += counts
    print(dict(total))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10)

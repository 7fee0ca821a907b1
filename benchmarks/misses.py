"""How often each side of a nominal 95% bound misses, in 41 small tests.

    python -m benchmarks.misses [--store FOLDER] [--only PATTERN]

Each test has three levels or two steps, and ln life falls in a line from the use stress, 0.
The targets are the shape, and at use B1, B10 and the reliability at the true B5.

Each test starts with `--replications` samples. If a calibrated side then misses under 4% or over
6% of the time, the test is run on to four times as many, and the figures are of them all.
"""

import argparse
import re
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, stats

import alt_jax as aj
from alt_jax.engine.lanes import take
from alt_jax.engine.threads import on_all_cores
from alt_jax.experiment.sampling import Sampler
from alt_jax.experiment.simulation import Samples, parametrize
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.fitted import Fitted
from alt_jax.inference.intervals.methods import calibrated_ends
from alt_jax.inference.intervals.signed_roots import Calibration
from alt_jax.inference.targets.estimands import Estimands
from alt_jax.studies.analysis import Analysis
from alt_jax.studies.scenario import Scenario

GUESSED = "calibrated, plan guessed"
METHODS = ["calibrated", "profile", "wald-log", "wald", "student-log", "student", "bca"]
METHODS += ["percentile", "normal", "percentile-shortest", "student-shortest"]
# Each end of a 90% interval is a 95% bound. A rank among 99 resamples has exactly that level.
LEVEL, RESAMPLES = 0.9, 99
ENOUGH_FAILURES, ALLOWED = 10, (4.0, 6.0)
# These would take as long as all the others together. One gamma test with steps stands for them.
_SLOW = r"Gamma, (constant, inspections|steps, (?!Type-II, 15))"
FAMILIES = [
    (aj.Weibull(), {"shape": 2.0}, stats.weibull_min(2)),
    (aj.Lognormal(), {"sigma": 0.6}, stats.lognorm(0.6)),
    (aj.Gamma(), {"shape": 3.0}, stats.gamma(3)),
]


class Test(NamedTuple):
    name: str
    failures: int  # expected
    model: aj.Model
    plan: aj.Plan
    truth: dict[str, float]
    targets: dict[str, Any]


def _plans(life: Any) -> Iterator[tuple[str, int, float, aj.Plan]]:
    """The kind of test, its expected failures, the slope and the plan, for this life at use."""

    def stop(n: int, levels: list[float], slope: float, failures: int) -> float:
        rates = np.exp(slope * np.array(levels))
        return optimize.brentq(lambda t: n * life.cdf(t * rates).sum() - failures, 0, 100)

    wide, high = [0.2, 0.6, 1.0], [0.52, 0.78, 1.0]
    for n, each in ((5, 2), (10, 5), (15, 10)):
        yield "constant, Type-II", 3 * each, 2.5, aj.constant_stress(n, wide, aj.TypeII(each))
    for levels, slope, failures in ((high, 3.0, 10), (high, 5.2, 15), (wide, 1.0, 25)):
        scheme = aj.TypeI(stop(10, levels, slope, failures))
        yield "constant, Type-I", failures, slope, aj.constant_stress(10, levels, scheme)
    scheme = aj.ProgressiveTypeII([2, 0, 0, 4])
    yield "constant, progressive", 12, 2.5, aj.constant_stress(10, wide, scheme)
    scheme = aj.ProgressiveTypeII([1] * 7)
    yield "constant, progressive", 21, 2.5, aj.constant_stress(14, high, scheme)
    for failures in (8, 20):
        scheme = aj.Inspections(stop(10, high, 2.5, failures) * np.array([0.3, 0.5, 0.75, 1]))
        yield "constant, inspections", failures, 2.5, aj.constant_stress(10, high, scheme)

    def stepped(n: int, failures: int) -> tuple[float, float]:
        """When half of the failures are expected to have come, and when all."""
        half, whole = life.ppf([failures / n / 2, failures / n])
        change = half / np.exp(1.0)
        return change, change + (whole - half) / np.exp(2.0)

    steps = [
        ("Type-II", 20, 15, lambda change, end: aj.TypeII(15)),
        ("Type-II", 40, 30, lambda change, end: aj.TypeII(30)),
        ("Type-I", 10, 5, lambda change, end: aj.TypeI(end)),
        ("Type-I", 20, 12, lambda change, end: aj.TypeI(end)),
        ("progressive", 24, 14, lambda change, end: aj.ProgressiveTypeII([3, *[0] * 12, 7])),
        (
            "inspections",
            30,
            20,
            lambda change, end: aj.Inspections(
                np.interp(range(1, 7), [0, 3, 6], [change / 4, change, end])
            ),
        ),
    ]
    for kind, n, failures, censoring in steps:
        change, end = stepped(n, failures)
        plan = aj.step_stress(n, [change], [0.5, 1.0], censoring(change, end))
        yield f"steps, {kind}", failures, 2.0, plan


def tests() -> Iterator[Test]:
    for family, own, life in FAMILIES:
        targets = {"shape": next(iter(own)), "B1": aj.Quantile(0.01, 0), "B10": aj.Quantile(0.1, 0)}
        targets["R"] = aj.Reliability(life.ppf(0.05), 0)
        for kind, failures, slope, plan in _plans(life):
            name, truth = f"{type(family).__name__}, {kind}, {failures}", own | {"a": 0, "b": slope}
            if not re.match(_SLOW, name):
                yield Test(name, failures, aj.Model(family, aj.LogLinear()), plan, truth, targets)


def _study(test: Test, replications: int, store: Path) -> Any:
    options = {"resamples": RESAMPLES, "levels": [LEVEL], "targets": test.targets, "seed": 0}
    options |= {"methods": METHODS, "store": store / re.sub(r"\W+", "-", test.name)}
    return aj.study(
        test.model, {test.name: test.plan}, test.truth, replications=replications, **options
    )


def _misses(intervals: pd.DataFrame, truth: pd.Series) -> pd.DataFrame:
    """By method, target and side: the percentage, and the number of intervals that it is of."""
    found = intervals.dropna()
    true = found.target.map(truth)
    sides = found[["method", "target"]].assign(lower=found.lower > true, upper=found.upper < true)
    grouped = sides.melt(["method", "target"], var_name="side").groupby(
        ["method", "target", "side"]
    )
    return pd.DataFrame({"percent": 100 * grouped.value.mean(), "of": grouped.size()}).reset_index()


def _guessed(test: Test, result: Any) -> pd.DataFrame:
    """The calibrated intervals with the plan guessed from each sample's rows.

    Most guesses are the plan itself. The rest go through the batched path, a guess at a time.
    """
    found = result.intervals().query("method == 'calibrated'").assign(method=GUESSED)
    ends, size = (
        found[["lower", "upper"]].to_numpy().reshape(-1, len(test.targets), 2).copy(),
        result.scenarios().finished[0],
    )
    analysis = Analysis(test.model, None, test.targets, (), (), RESAMPLES)
    scenario = Scenario(test.name, test.model, test.plan, test.truth, analysis, 0)
    fitted = scenario.fit(range(size))
    samples, guesses = Samples(test.plan, fitted.chunk.fetch(fitted.sample)), defaultdict(list)
    for i in np.flatnonzero(fitted.estimates.usable):
        guesses[aj.guess_plan(samples[i])].append(i)  # it reads the rows alone
    guesses.pop(test.plan, None)

    def calibrate(plan: aj.Plan) -> np.ndarray:
        lanes, space = np.array(guesses[plan]), parametrize(test.model, plan)
        estimates, near = take((fitted.estimates, fitted.near), lanes)
        some = Fitted(*fitted.chunk.select(lanes, fitted.sample), estimates, fitted.estimands, near)
        replay = Sampler(space, plan), Estimands(space, test.targets), scenario.simulation.key
        return calibrated_ends(some, Confidence(LEVEL), Calibration(*replay, lanes, RESAMPLES)).ends

    for plan, new in on_all_cores(calibrate, guesses):
        ends[guesses[plan]] = new.transpose(2, 0, 1)
    return found.assign(lower=ends[..., 0].ravel(), upper=ends[..., 1].ravel())


def measure(test: Test, replications: int, store: Path) -> pd.DataFrame:
    for size in (replications, 4 * replications):
        result = _study(test, size, store)
        truth = result.summary().set_index("target").truth
        table = _misses(pd.concat([result.intervals(), _guessed(test, result)]), truth)
        calibrated = table.percent[table.method.str.startswith("calibrated")]
        if test.failures < ENOUGH_FAILURES or calibrated.between(*ALLOWED).all():
            break
    return table.assign(test=test.name, failures=test.failures)


def _by_test(table: pd.DataFrame) -> pd.DataFrame:
    cells = table.pivot_table("percent", "test", ["target", "side"], sort=False)
    error = 100 * np.sqrt(0.05 * 0.95 / table.groupby("test", sort=False).of.min())
    return cells.assign(mcse=error).round(1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=2500)
    parser.add_argument("--only", default="", help="a pattern for the tests' names")
    parser.add_argument("--store", type=Path, help="a folder from which a run can resume")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "Some replicates have an estimate but no interval")
    tables = []
    with tempfile.TemporaryDirectory() as scratch:
        for test in (test for test in tests() if re.search(options.only, test.name)):
            store = options.store or Path(scratch)
            tables.append(measure(test, options.replications, store))
            tables[-1].to_csv(store / "misses.csv", mode="a", header=len(tables) == 1, index=False)
            ours = tables[-1][tables[-1].method.str.startswith("calibrated")]
            print(test.name, ours.of.min(), ours.percent.round(1).tolist(), flush=True)
    table = pd.concat(tables)
    for method in filter(lambda name: name.startswith("calibrated"), table.method.unique()):
        print(f"\n{method}\n{_by_test(table[table.method == method]).to_string()}")
    for thin, part in table.groupby(table.failures < ENOUGH_FAILURES):
        spread = part.groupby(["method", "side"]).percent.agg(["min", "median", "max"]).unstack()
        title = f"{'Under' if thin else 'At least'} {ENOUGH_FAILURES} expected failures"
        print(f"\n{title}\n{spread.swaplevel(axis=1)[['lower', 'upper']].round(1).to_string()}")


if __name__ == "__main__":
    main()

"""How often each side of a nominal 95% bound misses, in small tests.

    python -m benchmarks.misses [--store FOLDER] [--only PATTERN] [--report]

Each test has three levels or two steps, and ln life falls in a line from the use stress, 0.
The targets are the shape, and at use B1, B10 and the reliability at the true B5. The events, at
use, are the life of a new unit, that of a unit at the true median age, and the failures among 200
new units by the true B10. A miss rate is over all samples that have the bound.

Each test starts with the first of `--replications`. If a calibrated side then misses more than is
allowed, or with ten failures or more less, the test is run on to the next number, and the
figures are of all its samples.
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
from alt_jax.inference.intervals.confidence import Confidence
from alt_jax.inference.intervals.fitted import Fitted
from alt_jax.inference.intervals.methods import calibrated_ends
from alt_jax.inference.intervals.signed_roots import Calibration
from alt_jax.inference.targets.estimands import Estimands
from alt_jax.life.many_causes import problem_for_plan
from alt_jax.life.sampling.sampler import LifeSampler
from alt_jax.life.sampling.samples import Samples
from alt_jax.studies.analysis import Analysis
from alt_jax.studies.running.scenario import Scenario

GUESSED = "calibrated, plan guessed"
METHODS = ["calibrated", "profile", "wald-log", "wald", "student-log", "student", "bca"]
METHODS += ["percentile", "normal", "percentile-shortest", "student-shortest"]
# Each end of a 90% interval is a 95% bound. A rank among 99 resamples has exactly that level.
LEVEL, RESAMPLES = 0.9, 99
ENOUGH_FAILURES, ALLOWED, ALLOWED_IF_THIN = 10, (4.0, 6.0), (0.0, 7.0)
THIN, EVENTS = (1, 2, 3, 5), ("new", "aged", "fleet")
# With so many failures, events are predicted in the quicker way, and they alone are measured.
MANY = 450
KNOWN = "constant, known shape and slope"
# These would take as long as all the others together. Others of their kinds stand for them.
_SLOW = r"Gamma, (constant, inspections|steps, (?!Type-II, 15)|.*, ([125]|60|450)$)"
_SLOW += r"|Lognormal, constant, inspections, [1235]$"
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
    fixed: dict[str, float] | None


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
    for failures in THIN:
        end = stop(10, high, 2.5, failures)
        for kind, scheme in {
            "constant, Type-I": aj.TypeI(end),
            KNOWN: aj.TypeI(end),
            "constant, inspections": aj.Inspections(end * np.array([0.3, 0.5, 0.75, 1])),
        }.items():
            yield kind, failures, 2.5, aj.constant_stress(10, high, scheme)
    for n, failures in (50, 60), (400, MANY):
        scheme = aj.TypeI(stop(n, high, 3.0, failures))
        yield "constant, Type-I", failures, 3.0, aj.constant_stress(n, high, scheme)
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
        *(("Type-I", 10, failures, lambda change, end: aj.TypeI(end)) for failures in THIN),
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
        events = aj.FailureTime(0), aj.FailureTime(0, age=life.median())
        targets |= zip(EVENTS, [*events, aj.FailureCount(life.ppf(0.1), 200, 0)], strict=True)
        model = aj.Model(family, aj.LogLinear())
        for kind, failures, slope, plan in _plans(life):
            name, truth = f"{type(family).__name__}, {kind}, {failures}", own | {"a": 0, "b": slope}
            fixed = own | {"b": slope} if kind == KNOWN else None
            free = {key: x for key, x in targets.items() if not (fixed and key == "shape")}
            free = {key: x for key, x in free.items() if failures < MANY or key in EVENTS}
            if not re.match(_SLOW, name):
                yield Test(name, failures, model, plan, truth, free, fixed)


def _study(test: Test, replications: int, store: Path) -> Any:
    options = {"resamples": RESAMPLES, "levels": [LEVEL], "targets": test.targets, "seed": 0}
    standard = ["chi-square"] if test.fixed and test.name.startswith("Weibull") else []
    options |= {"methods": METHODS + standard, "fixed": test.fixed}
    options |= {"store": store / re.sub(r"\W+", "-", test.name)}
    return aj.study(
        test.model, {test.name: test.plan}, test.truth, replications=replications, **options
    )


def _misses(intervals: pd.DataFrame, result: Any) -> pd.DataFrame:
    """By method, target and side: the percentage, and the number of intervals that it is of."""
    futures = result.estimates()[["replicate", "target", "future"]]
    found = intervals.dropna().merge(futures, on=["replicate", "target"])
    true = found.future.fillna(found.target.map(result.summary().set_index("target").truth))
    found.loc[found.target.isin(EVENTS), "method"] = "calibrated, " + found.target
    sides = found[["method", "target"]].assign(lower=found.lower > true, upper=found.upper < true)
    grouped = sides.melt(["method", "target"], var_name="side").groupby(
        ["method", "target", "side"]
    )
    return pd.DataFrame({"percent": 100 * grouped.value.mean(), "of": grouped.size()}).reset_index()


def _guessed(test: Test, result: Any) -> pd.DataFrame:
    """The calibrated intervals with the plan guessed from each sample's rows.

    Most guesses are the plan itself. The rest go through the batched path, a guess at a time.
    """
    targets = {name: x for name, x in test.targets.items() if name not in EVENTS}
    found = result.intervals().query("method == 'calibrated' and target not in @EVENTS")
    ends = found[["lower", "upper"]].to_numpy().reshape(-1, len(targets), 2).copy()
    size, analysis = len(ends), Analysis(test.model, test.fixed, targets, (), (), RESAMPLES)
    scenario = Scenario(test.name, test.model, test.plan, test.truth, analysis, 0)
    fitted = scenario.fit(range(size))
    samples, guesses = Samples(test.plan, fitted.chunk.fetch(fitted.sample)), defaultdict(list)
    for i in range(size):
        guesses[aj.guess_plan(samples[i])].append(i)  # it reads the rows alone
    guesses.pop(test.plan, None)

    def calibrate(plan: aj.Plan) -> np.ndarray:
        lanes, problem = np.array(guesses[plan]), problem_for_plan(test.model, plan, test.fixed)
        estimates, near = take((fitted.estimates, fitted.near), lanes)
        some = Fitted(*fitted.chunk.select(lanes, fitted.sample), estimates, fitted.estimands, near)
        replay = Calibration(LifeSampler(problem, plan), scenario.simulation.key, lanes, RESAMPLES)
        return calibrated_ends(some, Confidence(LEVEL), replay, Estimands(problem, targets)).ends

    for plan, new in on_all_cores(calibrate, guesses):
        ends[guesses[plan]] = new.transpose(2, 0, 1)
    return found.assign(method=GUESSED, lower=ends[..., 0].ravel(), upper=ends[..., 1].ravel())


def measure(test: Test, sizes: list[int], store: Path) -> pd.DataFrame:
    for size in sizes:
        result = _study(test, size, store)
        guessed = [_guessed(test, result)] if test.failures < MANY else []
        table = _misses(pd.concat([result.intervals(), *guessed]), result)
        ours = table[table.method.str.startswith("calibrated")]
        least, most = ALLOWED_IF_THIN if test.failures < ENOUGH_FAILURES else ALLOWED
        # Bounds on a count are whole numbers, so they may miss less.
        if ours.percent.between(least * (ours.target != "fleet"), most).all():
            break
    return table.assign(test=test.name, failures=test.failures, samples=size)


def _by_test(table: pd.DataFrame) -> pd.DataFrame:
    cells = table.pivot_table("percent", "test", ["target", "side"], sort=False)
    error = 100 * np.sqrt(0.05 * 0.95 / table.groupby("test", sort=False).of.min())
    cells["mcse", ""] = error
    return cells.round(1)


def report(table: pd.DataFrame) -> None:
    for method in filter(lambda name: name.startswith("calibrated"), table.method.unique()):
        print(f"\n{method}\n{_by_test(table[table.method == method]).to_string()}")
    sizes = pd.cut(table.failures, [0, 3, ENOUGH_FAILURES - 1, np.inf])
    for size, part in table.groupby(sizes, observed=True):
        spread = part.groupby(["method", "side"]).percent.agg(["min", "median", "max"]).unstack()
        spread = spread.swaplevel(axis=1)[["lower", "upper"]]
        spread["least % with a bound", ""] = (
            (100 * part.of / part.samples).groupby(part.method).min()
        )
        print(f"\n{part.test.nunique()} tests with {size} failures\n{spread.round(1).to_string()}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, nargs="+", default=[2500, 10_000])
    parser.add_argument("--only", default="", help="a pattern for the tests' names")
    parser.add_argument("--store", type=Path, help="a folder from which a run can resume")
    parser.add_argument("--report", action="store_true", help="run no test that is not stored")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "Some replicates have")
    tables = []
    with tempfile.TemporaryDirectory() as scratch:
        store = options.store or Path(scratch)
        for test in (test for test in tests() if re.search(options.only, test.name)):
            path = store / f"{test.name}.csv"
            if not (path.exists() or options.report):
                measure(test, options.replications, store).to_csv(path, index=False)
            if path.exists():
                tables.append(table := pd.read_csv(path))
                ours = table[table.method.str.startswith("calibrated")]
                print(test.name, ours.of.min(), ours.percent.round(1).tolist(), flush=True)
    report(pd.concat(tables))


if __name__ == "__main__":
    main()

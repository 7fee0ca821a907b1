"""The coverage of every interval method in three small tests, for docs/intervals.md.

python -m benchmarks.coverage
"""

import pandas as pd

import alt_jax as aj
from alt_jax.inference.intervals.methods import BOOTSTRAP_METHODS, LIKELIHOOD_METHODS
from benchmarks.speed.jobs import Job, thesis, weibull_arrhenius
from benchmarks.speed.report import table

METHODS = (*LIKELIHOOD_METHODS, *BOOTSTRAP_METHODS)


def _with_random_weights(job: Job, targets: dict, size: int = 2000) -> pd.Series:
    """`study` resamples parametrically, so this is a loop over single fits."""
    truth = (
        aj.study(*job, replications=1, targets=targets, seed=0).summary().set_index("target").truth
    )
    hits = []
    for seed, data in enumerate(job.samples(size)):
        bootstrap = aj.fit(job.model, data).bootstrap(999, seed=seed, kind="weights")
        ends = pd.concat({m: bootstrap.intervals(m, targets=targets) for m in BOOTSTRAP_METHODS})
        true = truth[ends.index.get_level_values("target")].to_numpy()
        hits.append((ends.lower <= true) & (true <= ends.upper))
    return sum(hits) / len(hits)


def main() -> None:
    early = thesis()._replace(plan=aj.step_stress(40, [2], censoring=aj.TypeII(30)))
    columns = {
        "A": (thesis(), None),
        "B": (early, None),
        "C": (weibull_arrhenius(), {"shape": "shape", "B10": aj.Quantile(0.1, 60)}),
    }
    rows: dict[str, dict[str, object]] = {method: {"method": f"`{method}`"} for method in METHODS}
    for name, (job, targets) in columns.items():
        options = {"replications": 10_000, "resamples": 999, "methods": METHODS}
        coverage = aj.study(*job, **options, targets=targets, seed=0).coverage()
        for row in coverage.itertuples():
            rows[row.method][f"{name}: {row.target}"] = f"{100 * row.coverage:.1f}"
        print(f"{name}: at least {coverage.usable.min()} usable replicates")
    for (method, target), share in _with_random_weights(*columns["C"]).items():
        rows[method][f"C, weights: {target}"] = f"{100 * share:.1f}"
    print(table([dict.fromkeys(rows["student"], "") | row for row in rows.values()]))


if __name__ == "__main__":
    main()

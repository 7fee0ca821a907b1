"""What a release gives and stores. Run in a checkout of that release, this writes its fixtures:

python tests/released.py FOLDER
"""

import contextlib
import inspect
import io
import json
import pickle
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import alt_jax as aj
from alt_jax import cli, plots

GAMMA = aj.Model(aj.Gamma())
PLAN = aj.step_stress(40, [4], censoring=aj.TypeII(30))
TRUTH = {"shape": 2, "scale_1": 2.718, "scale_2": 1.649}
TARGETS = {"shape": "shape", "B10": aj.Quantile(0.1, 1)}
BOOTSTRAP_METHODS = ["normal", "percentile", "percentile-shortest", "bca"]
BOOTSTRAP_METHODS += ["student", "student-shortest", "student-log"]
SCHEMES = [
    None,
    aj.TypeI(5),
    aj.TypeII(4),
    aj.HybridTypeI(5, 4),
    aj.HybridTypeII(5, 4),
    aj.ProgressiveTypeII([1, 0, 2]),
    aj.ProgressiveTypeI([2, 5], removals=[1]),
    aj.ProgressiveTypeI([2, 5], fractions=[0.5]),
    aj.Inspections([2, 5]),
]


def stored():
    """One of each thing that users pickle."""
    data = PLAN.observe(aj.datasets.paper_sample("gamma-2.5")[:30])
    samples, fit = aj.simulate(GAMMA, PLAN, TRUTH, 3, seed=1), aj.fit(GAMMA, data)
    model = aj.Model(aj.Lognormal(), aj.Arrhenius("C"))
    motors = aj.fit(model, aj.datasets.motorettes())
    held = aj.fit(model, motors.data, fixed={"a": -13.0})
    groups = [aj.Group(6, aj.Cyclic(aj.Ramp(1, 2), 5), scheme) for scheme in SCHEMES]
    truths = aj.grid(dict, shape=[1, 2], scale_1=2.718, scale_2=1.649)
    methods = ["wald", "wald-log", "profile", *BOOTSTRAP_METHODS]
    sizes = {"replications": 3, "resamples": 49, "levels": [0.9], "seed": 2}
    return {
        "model": aj.Model(aj.Weibull(), [aj.InversePower(), aj.Arrhenius("C")]),
        "plan": aj.Plan(groups),
        "targets": [*TARGETS.values(), aj.Reliability(2), aj.MeanLife(1), aj.Acceleration(2, 1)],
        "grid": truths,
        "data": data,
        "fit": fit,
        "regression": motors,
        "fit with a fixed parameter": held,
        "bootstrap": fit.bootstrap(49, seed=3),
        "bootstrap by weights": motors.bootstrap(49, seed=3),
        "batch": aj.fit_batch(GAMMA, samples),
        "batch of a list": aj.fit_batch(GAMMA, [data, samples[0]]),
        "samples": samples,
        "study": aj.study(GAMMA, PLAN, truths, methods=methods, targets=TARGETS, **sizes),
        "summary": fit.summary(),
        "evidence": motors.link_test(),
        "assessment": aj.assess_plan(GAMMA, PLAN, TRUTH),
        "optimum": aj.optimal_plan(GAMMA, PLAN, TRUTH, criterion="D", vary="change_times"),
    }


def _read_fit(fit):
    names = (
        "params",
        "std_errors",
        "covariance",
        "fixed",
        "status",
        "log_likelihood",
        "aic",
        "bic",
    )
    found = {name: getattr(fit, name) for name in names}
    found |= {method: fit.intervals(method) for method in ("wald", "wald-log")}
    return found | {"default": fit.intervals(), "residuals": fit.residuals(), "model": fit.model}


def _read_batch(fits):
    names = ("params", "std_errors", "status", "usable", "log_likelihood")
    return {name: getattr(fits, name) for name in names}


def _read_bootstrap(bootstrap):
    found = {method: bootstrap.intervals(method, level=0.9) for method in BOOTSTRAP_METHODS}
    found |= {"default": bootstrap.intervals(), "estimates": bootstrap.estimates()}
    return found | _read_batch(bootstrap) | {"kind": bootstrap.kind}


def _read_study(study):
    tables = ("summary", "coverage", "estimates", "intervals", "statuses", "failures", "scenarios")
    first = study.scenarios().scenario[0]
    return {name: getattr(study, name)() for name in tables} | {"data": study.data(1, first)}


_READERS = {
    "Data": lambda data: {"rows": data.to_frame(), "plan": data.plan},
    "Samples": list,
    "Grid": dict,
    "Fit": _read_fit,
    "Fits": _read_batch,
    "Bootstrap": _read_bootstrap,
    "Study": _read_study,
    "Summary": lambda summary: summary.parameters,
    "Evidence": lambda evidence: [evidence.statistic, evidence.df, evidence.p_value],
    "Assessment": lambda found: [found.targets, found.levels, found.groups, found.duration],
    "Optimum": lambda found: [found.plan.n, found.criterion, found.efficiency, len(found.curve())],
}


def read(value):
    """What users can see of a value, as JSON."""
    if type(value).__name__ in _READERS:
        return read(_READERS[type(value).__name__](value))
    if isinstance(value, pd.DataFrame):
        return {"columns": list(value), "rows": read(value.reset_index().to_numpy())}
    if isinstance(value, dict):
        return {key: read(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return read(value.tolist())
    if isinstance(value, list | tuple):
        return [read(item) for item in value]
    return value if isinstance(value, str | int | float | None) else repr(value)


def seeded():
    """The samples that a seed gives under each scheme, and what else is not worth a pickle."""
    plans = (aj.step_stress(6, [4], censoring=scheme) for scheme in SCHEMES)
    found = {repr(plan): aj.simulate(GAMMA, plan, TRUTH, 2, seed=4) for plan in plans}
    groups = aj.constant_stress(5, [150, 190], [aj.TypeI(9000), aj.TypeII(3)])
    truth = {"sigma": 0.6, "a": -13.9, "activation_energy": 0.85}
    model = aj.Model(aj.Lognormal(), aj.Arrhenius("C"))
    found["groups"] = aj.simulate(model, groups, truth, 2, seed=5)
    fit = aj.fit(GAMMA, aj.simulate(GAMMA, PLAN, TRUTH, 1, seed=6)[0])
    found["goodness of fit"] = fit.goodness_of_fit(99, seed=7)
    found["default study"] = aj.study(GAMMA, PLAN, TRUTH, replications=4, seed=8)
    return found


def command():
    """The JSON of `alt-jax fit`."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        aj.datasets.motorettes().to_frame().to_csv("motors.csv", index=False)
        flags = "--distribution lognormal --link arrhenius --unit C --use 130 --json fit.json"
        with contextlib.redirect_stdout(io.StringIO()):
            assert cli.main(["fit", "motors.csv", *flags.split()]) == 0
        return json.loads(Path("fit.json").read_text()) | {"version": None}


def flags():
    found = {}
    for name in ("fit", "demo"):
        with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
            cli.main([name, "--help"])
        words = (line.split() for line in text.getvalue().splitlines() if line.startswith("  --"))
        found[name] = [first for first, *_ in words]
    return found


def signatures(results, kinds=()):
    """The parameters of each public function, class and method. Other members have None."""

    def parameters(function):
        listed = inspect.signature(function).parameters.values()
        return [
            [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in listed
        ]

    public = {name: getattr(aj, name) for name in aj.__all__ if name != "datasets"}
    public |= {f"plots.{name}": getattr(plots, name) for name in plots.__all__}
    for name in ("motorettes", "paper_sample", "solar_lighting"):
        public[f"datasets.{name}"] = getattr(aj.datasets, name)
    owners = {name: x for name, x in public.items() if isinstance(x, type)}
    kinds = (*_READERS, *kinds)
    owners |= {type(x).__name__: x for x in results.values() if type(x).__name__ in kinds}
    found = {name: parameters(x) for name, x in public.items() if not name.endswith("Error")}
    for title, owner in owners.items():
        for name in dir(owner):
            if not name.startswith("_") and not title.endswith("Error"):
                member = inspect.getattr_static(owner, name)
                found[f"{title}.{name}"] = (
                    parameters(member) if inspect.isfunction(member) else None
                )
    return found


def _write(path, entries):
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in entries.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    folder, results = Path(sys.argv[1]), stored()
    (folder / "objects.pickle").write_bytes(pickle.dumps(results))
    _write(folder / "objects.json", read(results))
    _write(folder / "seeded.json", read(seeded()))
    _write(folder / "command.json", command())
    _write(folder / "flags.json", flags())
    _write(folder / "signatures.json", signatures(results))

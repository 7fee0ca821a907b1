"""The command `alt-jax degradation`, which turns a table of readings into a bound and a report."""

import argparse
import dataclasses

import pandas as pd

from alt_jax import __version__, public, validation
from alt_jax.cli import flags, models, options, output
from alt_jax.cli.record import as_json
from alt_jax.cli.report.analysis import Analysis, problem_of
from alt_jax.cli.wording import as_flags
from alt_jax.degradation.model import Degradation, Paths, WienerProcess
from alt_jax.degradation.readings import Readings, rows_of
from alt_jax.errors import InputError
from alt_jax.files.readings import read_readings
from alt_jax.results.fit import Fit, fit
from alt_jax.results.ranking import compare

_PLOTS = ("paths", "probability", "residuals")


def run(given: argparse.Namespace) -> None:
    validation.probability(given.level, "--level")
    models.check_unit(given.link, given)
    given.side = given.side or "both"
    output.check_paths(given, _PLOTS)
    readings, model = _readings(given), _model(given, given.process)
    rows = rows_of(readings)
    use = options.use_from(given, rows)
    targets = options.targets_from(given, rows, use, by_default=True)
    ranking = _ranking(given, readings) if given.rank else None
    with output.showing_on_failure(ranking, of_processes=True):
        result = fit(model, readings, fixed=options.fixed_from(given))
    targets |= options.accelerations_from(given, problem_of(result).clock, use)
    bounds = {name: getattr(given, name) for name in ("method", "level", "resamples", "seed")}
    summary = result.summary(targets=targets, side=given.side, **bounds)
    output.publish(Analysis(given, result, summary, targets, use, given.method, ranking), _json_of)


def _as_flags(message: str) -> str:
    return as_flags(message, degradation=True)


def _readings(given: argparse.Namespace) -> Readings:
    named = {name: getattr(given, name) for name in flags.READINGS}
    stress = options.stress_from(given)
    readings = read_readings(
        given.file, unit=given.id, value=given.value or None, stress=stress, **named
    )
    if readings.stress is None and (
        given.use or given.mission or given.formula or set(given.link) - {"free"}
    ):
        raise InputError(
            "--link, --formula and --use need the stress of the test. Name it with --stress."
        )
    return readings


def _model(given: argparse.Namespace, name: str) -> Degradation:
    if (given.spread or given.error) and given.process != "wiener":
        raise InputError("--spread and --error apply only with --process wiener.")
    if given.distribution and given.process != "paths":
        raise InputError("--distribution applies only with --process paths.")
    if given.formula is not None and given.link:
        raise InputError("Give --formula or --link, not both.")
    process = getattr(public, flags.PROCESSES[name])()
    if isinstance(process, WienerProcess):
        process = WienerProcess(given.spread, given.error)
    if isinstance(process, Paths) and given.distribution:
        process = Paths(models.distribution_named(given.distribution))
    start = float(given.relative and name != "destructive") if given.start is None else given.start
    link = models.link_from(given.link, given.formula, given.unit)
    return Degradation(process, link, limit=given.limit, start=start, log=given.log)


def _ranking(given: argparse.Namespace, readings: Readings) -> pd.DataFrame:
    """Return the processes for repeated readings, best first by AIC."""
    if given.process == "destructive":
        raise InputError("--rank compares the processes for repeated readings of each unit.")
    plain = _model(given, "paths")
    processes = [plain.process, *(WienerProcess(x > 0, x > 1) for x in range(3))]
    processes += [public.GammaProcess(), public.InverseGaussianProcess()]
    table = compare(readings, [dataclasses.replace(plain, process=x) for x in processes])
    table["status"] = table.status.map(_as_flags)
    return table


def _json_of(found: Analysis) -> str:
    """Return what `--json` writes: what was run, and what it gave."""
    settings = "process distribution spread error link formula unit limit log relative"
    settings += " change_times step_levels method level side resamples seed"
    given, result, summary, ranking = found.given, found.result, found.summary, found.ranking
    assert summary.targets is not None and isinstance(result, Fit)
    record = {
        "version": __version__,
        "file": str(given.file),
        **{name: getattr(given, name) for name in settings.split()},
        "start": result.model.start,
        "status": result.status,
        **{name: getattr(result, name) for name in ("log_likelihood", "aic", "bic", "fixed")},
        "parameters": summary.parameters.drop(list(result.fixed)).to_dict("index"),
        "use": found.use,
        "targets": summary.targets[["estimate", "lower", "upper"]].to_dict("index"),
        "notes": summary.notes,
    }
    return as_json(record | ({} if ranking is None else {"ranking": ranking.to_dict("index")}))

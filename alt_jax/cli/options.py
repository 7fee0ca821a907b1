"""The data, targets and bounds that the options of `alt-jax fit` describe."""

import argparse
from collections.abc import Iterable
from typing import Any

from alt_jax import validation
from alt_jax.cli import flags
from alt_jax.cli.report import law
from alt_jax.errors import InputError
from alt_jax.files.missions import read_mission
from alt_jax.files.names import fold
from alt_jax.files.reading import read_data
from alt_jax.inference.intervals.methods import POSTERIOR_METHODS
from alt_jax.life.observed.data import Data, stresses_of
from alt_jax.life.problem import LifeProblem
from alt_jax.stress.columns import Columns, Level, as_level
from alt_jax.stress.labels import unit_of
from alt_jax.stress.profiles import Mission, Steps
from alt_jax.targets import MeanLife, Quantile, Reliability


def stress_from(given: argparse.Namespace) -> Any:
    """Return the reader's `stress`: the names of columns, one profile of steps, or None."""
    stress = given.stress or None
    if given.change_times:
        if stress or given.profiles:
            other = "--stress" if stress else "--profiles"
            raise InputError(f"Give {other} or --change-times, not both.")
        stress = Steps(given.change_times, given.step_levels or None)
    elif given.step_levels:
        raise InputError("--step-levels needs --change-times, the times between the steps.")
    return stress


def data_from(given: argparse.Namespace) -> Data:
    stress = stress_from(given)
    reading = {name: getattr(given, name) for name in flags.READING}
    data = read_data(given.file, stress=stress, codes=dict(given.codes), **reading)
    if data.stress is None and (given.use or given.mission or set(given.link) - {"free"}):
        raise InputError(
            "--link and --use need the stress of the test. Name its column with --stress, or give "
            "--change-times and --step-levels."
        )
    if data.stress is None and (given.formula or given.varying):
        raise InputError("--formula and --varying need the stresses. Name them with --stress.")
    return data


def fixed_from(given: argparse.Namespace) -> dict[str, float]:
    try:
        return {name: float(value) for name, value in given.fixed}
    except ValueError as error:
        raise InputError(f"--fixed needs a number, as in shape=2: {error}.") from None


def matching(text: str, known: Iterable[str], kind: str) -> str:
    """Return the known spelling of a name that was typed in any case, or raise."""
    names = list(known)
    alike = [name for name in names if fold(name) == fold(text)]
    return validation.one_of(alike[0] if len(alike) == 1 else text, names, kind)


def causes_in(data: Data) -> list[str]:
    return [] if data.cause is None else sorted(set(data.cause) - {None})


def mission_from(given: argparse.Namespace, columns: Columns | None) -> Mission | None:
    """Return the mission of --mission, with its stresses named as the test's `columns` are."""
    if not given.mission:
        return None
    if given.use:
        raise InputError("Give --use or --mission, not both.")
    names = list(columns.names) if columns else []
    try:
        mission = read_mission(given.mission, stress=names if len(names) > 1 else None)
    except InputError as error:
        raise InputError(f"In --mission: {error}") from error
    own, levels = list(mission.levels[0]), [list(x.values()) for x in mission.levels]
    if len(names) == 1 and len(own) > 1:
        k = own.index(matching(names[0], own, "stress in --mission:"))
        own, levels = [own[k]], [[x[k]] for x in levels]
    for theirs, ours in zip(own, names, strict=False):
        if (unit := unit_of(theirs)) and unit != (unit_of(ours) or unit):
            raise InputError(f"--mission has {theirs!r}, but the test has {ours!r}. Use one unit.")
    unit = given.unit and ("K" if given.unit == "K" else f"°{given.unit}")
    for heading in (x for x in own if unit and unit_of(x) in {"K", "°C", "°F"} - {unit}):
        raise InputError(f"--mission has {heading!r}, but --unit is {given.unit}. Use one unit.")
    return Mission(
        [dict(zip(names, x, strict=True)) if names else x for x in levels], mission.shares
    )


def use_from(given: argparse.Namespace, data: Data) -> Level | Mission | None:
    """Return the mission, or the level of --use: numbers in order, or a dict by column."""
    columns = stresses_of(data).table.columns
    if given.mission or not given.use:
        return mission_from(given, columns)
    categories = {name for labels in columns.categories for name in labels}
    named = ["=" in text and text not in categories for text in given.use]
    if any(named) and not (all(named) and columns.names):
        reason = "Name every stress or none" if columns.names else "These stresses have no names"
        raise InputError(f"Cannot read --use {' '.join(given.use)}. {reason}.")
    if any(named):
        return _named_level([_name_and_value(text, columns) for text in given.use], columns)
    values = [x for text in given.use for x in ([text] if text in categories else text.split(","))]
    if not columns.text:
        return as_level([_number(value) for value in values], "--use")
    if len(values) != len(columns.names):
        raise InputError(f"--use needs a value for each of: {', '.join(columns.names)}.")
    return _named_level(list(zip(columns.names, values, strict=True)), columns)


def _name_and_value(text: str, columns: Columns) -> tuple[str, str]:
    """Split NAME=VALUE, where both the heading and the category may hold an equals sign."""
    splits = [(text[:k], text[k + 1 :]) for k, letter in enumerate(text) if letter == "="]
    known = [pair for pair in splits if fold(pair[0]) in map(fold, columns.names)]
    name, value = (known or splits)[-1]
    return matching(name, columns.names, "stress in --use:"), value


def _named_level(pairs: list[tuple[str, str]], columns: Columns) -> Level:
    categories = dict(zip(columns.names, columns.categories, strict=True))
    if sorted(name for name, _ in pairs) != sorted(categories):
        raise InputError(f"--use needs one value for each of: {', '.join(categories)}.")
    values = dict(pairs)
    level = {
        name: matching(values[name], known, f"category of {name!r}:")
        if known
        else _number(values[name])
        for name, known in categories.items()
    }
    return as_level(level, "--use")


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"--use needs a number for that stress, not {text!r}.") from None


def targets_from(
    given: argparse.Namespace, data: Data, use: Any, by_default: bool = False
) -> dict[str, Any]:
    """Return the targets asked for. B10 is the default with a use condition or a report."""
    for_a_report = given.report and len(stresses_of(data).table.starts) == 1
    named = given.reliability or given.mean_life or given.fit_rate is not None
    by_default = bool(by_default or use is not None or given.only or for_a_report) and not named
    fractions = [validation.probability(p, "--quantile") for p in given.quantile]
    times = [validation.positive(time, "--reliability") for time in given.reliability]
    only = [matching(name, causes_in(data), "cause in --only:") for name in given.only]
    acting: dict[str, Any] = {"": None} | ({f", only {' and '.join(only)}": only} if only else {})
    targets: dict[str, Any] = {}
    for ending, cause in acting.items():
        for p in fractions or ([0.1] if by_default else []):
            targets[f"B{100 * p:.12g}{ending}"] = Quantile(p, use, cause=cause)
        for time in times:
            targets[f"R({time:.12g}){ending}"] = Reliability(time, use, cause=cause)
        if given.mean_life:
            targets[f"Mean life{ending}"] = MeanLife(use, cause=cause)
    if targets:
        require_use(data, use)
    return targets


def require_use(data: Data, use: Any) -> None:
    if use is None and len(stresses_of(data).table.starts) > 1:
        raise InputError("The test has several stresses, so give --use for the one in use.")


def accelerations_from(given: argparse.Namespace, problem: LifeProblem, use: Any) -> dict[str, Any]:
    """Return the targets of --acceleration, by name."""
    targets = law.acceleration_targets(problem, use) if given.acceleration else {}
    if given.acceleration and not targets:
        raise InputError(
            f"--acceleration needs --use, and at most {law.MOST_LEVELS} tested levels."
        )
    return targets


def method_from(given: argparse.Namespace) -> str:
    method = given.method or ("credible" if given.prior else "profile")
    if bool(given.prior) != (method in POSTERIOR_METHODS):
        relation = "does not go with" if given.prior else "needs"
        raise InputError(
            f"--method {method} {relation} --prior, whose methods are credible and hpd."
        )
    return method


def bounds_from(given: argparse.Namespace) -> dict[str, Any]:
    """Return the keyword arguments that set the method and the level of confidence bounds."""
    more = {} if given.prior else {"resamples": given.resamples, "seed": given.seed}
    return {"method": method_from(given), "level": given.level, **more}

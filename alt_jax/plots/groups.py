"""A fit's rows by stress, as the plots show them."""

from typing import Any, NamedTuple

import numpy as np

from alt_jax.errors import InputError
from alt_jax.experiment.data import stresses_of
from alt_jax.inference.checks.kaplan_meier import Staircase, staircase
from alt_jax.inference.results.fit import Fit
from alt_jax.model.links import Arrhenius
from alt_jax.model.model import laws_of
from alt_jax.model.profiles import Cyclic, Ramp, Steps

MOST_GROUPS = 16
_MOST_POINTS = 300


class Group(NamedTuple):
    """The units that share a level or profile."""

    number: int  # of the profile
    label: str
    rows: np.ndarray
    observed: Staircase


def groups(fit: Fit) -> list[Group]:
    data = fit.data
    numbers = np.unique(stresses_of(data).of_row[data.count > 0])
    if len(numbers) > MOST_GROUPS:
        raise InputError(
            f"The data have {len(numbers)} stress levels or profiles, and this plot can tell "
            f"{MOST_GROUPS} apart. Use plots.residuals or plots.life_stress."
        )
    members = [
        np.flatnonzero((stresses_of(data).of_row == number) & (data.count > 0))
        for number in numbers
    ]
    by_row = isinstance(data.stress, np.ndarray)
    labels = _labels(fit, [data.stress[rows[0]] if by_row else data.stress for rows in members])
    columns = data.time, data.event, data.upper, data.count
    return [
        Group(number, label, rows, staircase(*(x[rows] for x in columns)))
        for number, label, rows in zip(numbers, labels, members, strict=True)
    ]


def _labels(fit: Fit, stresses: list[Any]) -> list[str]:
    """A different label for each stress: steps that read alike get their times, or a number."""
    labels = [stress_label(fit, stress) for stress in stresses]
    if stresses[0] is not None and not any(units(fit)):
        labels = [f"Stress: {label}" for label in labels]
    repeated = {label for label in labels if labels.count(label) > 1}
    for k, stress in enumerate(stresses):
        if labels[k] in repeated:
            short = isinstance(stress, Steps) and len(stress.change_times) < 4
            times = ", ".join(f"{time:.10g}" for time in stress.change_times) if short else ""
            labels[k] += f" at time {times}" if times else f" (profile {k + 1})"
    return labels


def units(fit: Fit) -> list[str]:
    """The unit of each stress, which only a thermal law knows."""
    count = stresses_of(fit.data).table.levels.shape[-1]
    laws = laws_of(fit.model, count) or (None,) * count
    names = [law.unit if isinstance(law, Arrhenius) else "" for law in laws]
    return [f"°{name}" if name in ("C", "F") else name for name in names]


def stress_label(fit: Fit, stress: Any) -> str:
    if stress is None:
        return "All units"
    if isinstance(stress, Cyclic):
        return f"{stress_label(fit, stress.profile)}, every {stress.period:g}"
    if isinstance(stress, Ramp):
        rate = ", ".join(f"{value:g}" for value in np.ravel(stress.rate))
        return f"Ramp from {stress_label(fit, stress.start)} at {rate}"
    if isinstance(stress, Steps):
        levels = stress.levels or range(1, len(stress.change_times) + 2)
        labels = [stress_label(fit, level) for level in levels]
        return " → ".join(labels if len(labels) < 5 else [labels[0], "…", labels[-1]])
    pairs = zip(np.ravel(stress), units(fit), strict=True)
    return ", ".join(f"{value:.10g} {unit}".strip() for value, unit in pairs)


def positions(observed: Staircase) -> tuple[np.ndarray, np.ndarray]:
    """Times and fractions failed to plot: the middle of a jump, or the end of an interval."""
    exact = observed.lower == observed.upper
    failed = np.where(exact, (observed.before + observed.after) / 2, observed.after)
    shown = np.flatnonzero(failed < 1 - 1e-12)
    shown = shown[thinned(len(shown))]
    return observed.upper[shown], failed[shown]


def thinned(size: int) -> np.ndarray:
    """Which of so many ordered points to draw: all of a few, else most densely in the tails."""
    if size <= _MOST_POINTS:
        return np.arange(size)
    half = np.geomspace(1, size / 2, _MOST_POINTS // 2).astype(int)
    return np.unique([half - 1, size - half])

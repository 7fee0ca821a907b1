"""Plain-text labels for the times and stresses of some data, for plots and reports."""

from collections import Counter

import numpy as np

from alt_jax.life.model import AnyModel, labels_for
from alt_jax.life.observed.data import Data, stress_of_row, stresses_of
from alt_jax.stress.labels import Labels, printable
from alt_jax.stress.profiles import Cyclic, Mission, Profile, Ramp, Steps, name_of

_LONGEST_PROFILE = 40


def time_label(data: Data) -> str:
    return printable(data.time_label or "Time")


def labels_of(model: AnyModel, data: Data) -> Labels:
    return labels_for(model, stresses_of(data).table)


def profile_label(labels: Labels, profile: Profile) -> str:
    """Return the label of a level or profile. A profile too long for a legend is named by type."""
    text, name = labels.profile(profile), printable(name_of(profile))
    if name:
        return f"Profile {name}" if len(name) < 3 else name
    if isinstance(profile, Mission) and len(text) > _LONGEST_PROFILE:
        return "the mission"
    if len(text) <= _LONGEST_PROFILE or not isinstance(profile, Steps | Ramp | Cyclic):
        return text
    if isinstance(profile, Cyclic):
        return f"Cycle of {profile.period:g}"
    return "Ramp" if isinstance(profile, Ramp) else f"{len(profile.change_times) + 1} steps"


def rows_by_stress(data: Data) -> list[np.ndarray]:
    """Return, for each level or profile, the indices of its rows that hold units."""
    rows = np.flatnonzero(data.count > 0)
    numbers = stresses_of(data).of_row[rows]
    order = np.argsort(numbers, kind="stable")
    return np.split(rows[order], np.flatnonzero(np.diff(numbers[order])) + 1)


def stress_labels(model: AnyModel, data: Data, members: list[np.ndarray]) -> list[str]:
    """Label each set of rows by its stress, adding change times or a number where labels clash."""
    if data.stress is None:
        return ["All units"]
    labels, stresses = labels_of(model, data), [stress_of_row(data, rows[0]) for rows in members]
    bare = not (any(labels.units) or labels.columns.text or labels.columns.names[1:])
    prefix = f"{printable((*labels.columns.names, 'Stress')[0])}: " if bare else ""
    texts = [prefix * (not name_of(x)) + profile_label(labels, x) for x in stresses]
    seen = Counter(texts)
    timed = [
        text + _times(stress) if seen[text] > 1 else text
        for text, stress in zip(texts, stresses, strict=True)
    ]
    seen = Counter(timed)
    return [
        text if seen[text] == 1 else f"{texts[k]} (profile {k + 1})" for k, text in enumerate(timed)
    ]


def _times(stress: Profile) -> str:
    """Return a phrase with the change times of a step profile, if it has one or two."""
    if not isinstance(stress, Steps) or not 0 < len(stress.change_times) < 3:
        return ""
    return " at time " + ", ".join(f"{time:.10g}" for time in stress.change_times)

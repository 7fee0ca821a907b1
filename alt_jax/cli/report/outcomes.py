"""The report's table of the units and their failures or readings, by stress."""

import numpy as np
import pandas as pd

from alt_jax.degradation.readings import Readings, rows_of, unit_numbers
from alt_jax.life.model import AnyModel
from alt_jax.life.observed.data import Data
from alt_jax.life.observed.wording import rows_by_stress, stress_labels
from alt_jax.stress.labels import printable

_MOST_ROWS = 50


def outcomes_by_stress(model: AnyModel, data: Data) -> pd.DataFrame:
    """Count the units by outcome, in a row for each stress, if they are few, and one for all."""
    failed = data.event == 1
    kinds = {"Units": data.count > 0, "Failed": failed}
    parts = {"of which in intervals": np.isfinite(data.upper)}
    if data.cause is not None:
        names = sorted(set(data.cause) - {None})
        parts |= {f"from {printable(name)}": data.cause == name for name in names}
        parts["of unknown cause"] = failed & pd.isna(data.cause)
    kinds |= {name: kind for name, kind in parts.items() if data.count @ kind}
    kinds["Censored"] = ~failed
    if data.entry is not None and data.entry.any():
        kinds["Entered late"] = data.entry > 0
    if data.cutoff is not None and np.isfinite(data.cutoff).any():
        kinds["With a cutoff"] = np.isfinite(data.cutoff)
    groups = _groups(model, data)
    counts = [
        [data.count[rows] @ kind[rows] for kind in kinds.values()] for rows in groups.values()
    ]
    return pd.DataFrame(counts, pd.Index(list(groups), name="Stress"), list(kinds))


def readings_by_stress(model: AnyModel, readings: Readings) -> pd.DataFrame:
    """Count the units and the readings that are not missing, in the same rows."""
    groups, units = _groups(model, rows_of(readings)), unit_numbers(readings)
    counts = [(len(set(units[x])), np.isfinite(readings.value[x]).sum()) for x in groups.values()]
    return pd.DataFrame(counts, pd.Index(list(groups), name="Stress"), ["Units", "Readings"])


def _groups(model: AnyModel, data: Data) -> dict[str, np.ndarray]:
    """Return the rows of each stress by its label, if the stresses are few, and then all rows."""
    members, everyone = rows_by_stress(data), np.arange(len(data))
    if len(members) > _MOST_ROWS:
        return {f"All {len(members):,} levels or profiles": everyone}
    groups = dict(zip(stress_labels(model, data, members), members, strict=True))
    return groups | ({"All units": everyone} if len(groups) > 1 else {})

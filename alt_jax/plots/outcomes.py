"""The report's table of failed and censored units, by stress."""

import numpy as np
import pandas as pd

from alt_jax.life.model import AnyModel
from alt_jax.life.observed.data import Data
from alt_jax.plots.wording import rows_by_stress, stress_labels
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

    members, everyone = rows_by_stress(data), np.arange(len(data))
    if len(members) > _MOST_ROWS:
        labels, members = [f"All {len(members):,} levels or profiles"], [everyone]
    else:
        labels = stress_labels(model, data, members)
    if len(members) > 1:
        labels, members = [*labels, "All units"], [*members, everyone]
    counts = [[data.count[rows] @ kind[rows] for kind in kinds.values()] for rows in members]
    return pd.DataFrame(counts, pd.Index(labels, name="Stress"), list(kinds))

"""Conversion of one of many simulated samples, which lie side by side, to a `Data`."""

import numpy as np

from alt_jax.cause_names import MASKED
from alt_jax.life.likelihood.sample import Sample
from alt_jax.life.observed.data import Data, with_rows
from alt_jax.life.plan import Plan, data_of


class Unpacker:
    """A maker of `Data` from simulated samples, which works out and checks what they share once."""

    def __init__(self, plan: Plan, sample: Sample, causes: tuple[str, ...]) -> None:
        self._plan, self._kinds = plan, sample.kinds()
        self._names = np.array([*causes, None]) if causes else None
        self._between = sample.intervals is not None
        group = np.concatenate([rows.profile.value for rows in self._kinds])
        event = [np.full(len(rows.time), int(rows is not sample.survivors)) for rows in self._kinds]
        self._order = np.argsort(group, kind="stable")
        self._group, self._event = group, np.concatenate(event)
        self._checked: tuple[Data, np.ndarray] | None = None  # and a row of each group in it

    def data(self, index: int) -> Data:
        count = self._column("count", index)
        rows = self._order[count[self._order] > 0]
        time, count = self._column("time", index)[rows], count[rows].astype(int)
        event, group, cause = self._event[rows], self._group[rows], None
        if self._between:
            upper = self._column("upper", index, np.nan)[rows]
            plain = np.where(np.isnan(upper), time > 0, (upper > time) & (upper < np.inf)).all()
        else:
            upper, plain = np.full(len(rows), np.nan), time.min() > 0
        if self._names is not None:
            cause = self._names[self._column("cause", index, MASKED)[rows].astype(int)]
        if self._checked is None or not plain:
            data = data_of(self._plan, np.column_stack([time, event, upper, count]), group, cause)
            self._checked = data, np.searchsorted(group, np.arange(len(self._plan.groups)))
            return data
        like, of_group = self._checked
        columns = {"time": time, "event": event, "upper": upper, "count": count, "cause": cause}
        return with_rows(like, of_group[group], **columns)

    def _column(self, name: str, index: int, absent: float = 0) -> np.ndarray:
        """Return one sample's column over all kinds of row, with `absent` where a kind lacks it."""
        columns = ((len(rows.time), getattr(rows, name)) for rows in self._kinds)
        return np.concatenate(
            [np.full(size, absent) if x is None else x[:, index] for size, x in columns]
        )

"""The plain values that states are made of."""

from typing import Any

import pandas as pd

# Builtins, NumPy arrays and public values, by name.
Parts = dict[str, Any]


def write_table(table: pd.DataFrame) -> Parts:
    return {
        "index": table.index.tolist(),
        "index_name": table.index.name,
        "columns": {name: column.to_numpy() for name, column in table.items()},
        "attrs": dict(table.attrs),
    }


def read_table(state: Parts) -> pd.DataFrame:
    index = pd.Index(state["index"], name=state["index_name"], tupleize_cols=False)
    table = pd.DataFrame(state["columns"], index)
    table.attrs = state["attrs"]
    return table

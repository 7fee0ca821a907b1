"""The result of a hypothesis test of a model."""

from dataclasses import dataclass


@dataclass(frozen=True, repr=False)
class Evidence:
    """The outcome of a test. A small `p_value` speaks against the model.

    `df` is the degrees of freedom of a likelihood-ratio test, and otherwise None.
    """

    test: str
    statistic: float
    df: int | None
    p_value: float
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        df = "" if self.df is None else f" on {self.df} df"
        result = f"{self.test}: statistic {self.statistic:.4g}{df}, p = {self.p_value:.3g}"
        return "\n".join([result, *self.notes])

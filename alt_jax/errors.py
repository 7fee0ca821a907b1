"""The two errors the library raises."""


class InputError(ValueError):
    """An argument or a data value cannot be used. The message names it and the remedy."""


class EstimationError(RuntimeError):
    """The input is valid but gives no estimate. The message names the cause and the remedy."""

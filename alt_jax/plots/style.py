"""What all plots share."""

from typing import Any

from matplotlib import pyplot
from matplotlib.axes import Axes

# Okabe and Ito's colour-blind safe palette, less its yellow, which is faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
_DASHES = ("-", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)))


def axes(ax: Axes | None) -> Axes:
    """The user's axes, or new ones, with a light grid."""
    if ax is None:
        ax = pyplot.subplots(layout="constrained")[1]
    ax.grid(alpha=0.3, linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def series(k: int) -> dict[str, Any]:
    """The colour and marker of the k-th series. The pairs repeat only after 56."""
    return {"color": COLOURS[k % len(COLOURS)], "marker": MARKERS[k % len(MARKERS)]}


def stroke(k: int) -> dict[str, Any]:
    """The k-th series as a line with no marker. Its dashes change when the colours run out."""
    return {"color": series(k)["color"], "linestyle": _DASHES[k // len(COLOURS) % len(_DASHES)]}


def literal(label: object) -> str:
    """A user's name as plain text. Matplotlib reads $…$ as mathematics and hides a leading _."""
    text = str(label).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text

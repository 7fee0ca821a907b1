"""The colours, markers, text and legends that all plots share."""

import textwrap
from typing import Any

from matplotlib import pyplot
from matplotlib.axes import Axes

# Okabe and Ito's colour-blind safe palette, less its yellow, which is faint on white, and then
# three of Paul Tol's.
COLOURS = (
    "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#882255",
    "#999933", "#332288",
)  # fmt: skip
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
DASHES = ("-", "--", ":", "-.", (0, (6, 1.5, 1, 1.5, 1, 1.5)))

Keys = dict[Any, str]  # a legend: plain text for each artist, or tuple of artists


def axes(ax: Axes | None) -> Axes:
    """Return the user's axes, or new ones, with a light grid."""
    if ax is None:
        ax = pyplot.subplots(layout="constrained")[1]
    ax.grid(alpha=0.3, linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def series(k: int) -> dict[str, Any]:
    """Return the colour and marker of the k-th series. The pairs repeat only after 40."""
    return {"color": COLOURS[k % len(COLOURS)], "marker": MARKERS[k % len(MARKERS)]}


def stroke(k: int) -> dict[str, Any]:
    """Return the colour and dashes of the k-th line. The dashes change when the colours run out."""
    dashes = [x for x in DASHES if x != "--"]  # which marks a truth or a use stress
    return {"color": series(k)["color"], "linestyle": dashes[k // len(COLOURS) % len(dashes)]}


def literal(label: object) -> str:
    """Escape a label: matplotlib reads $…$ as mathematics, and hides one that starts with _."""
    text = str(label).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def wrapped(text: str, width: int = 70) -> str:
    """Wrap a label to at most three lines, so that it does not crowd the plot, and escape it."""
    return literal(textwrap.fill(text, width, max_lines=3, placeholder=" …"))


def legend(ax: Axes, keys: Keys, title: str | None = None, most_inside: int = 5) -> None:
    """Draw the legend, beside the plot if it has more than `most_inside` entries."""
    beside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
    place = beside if len(keys) > most_inside else {}
    width, size, gap = (36, "x-small", 0.3) if len(keys) > 10 else (26, "small", 0.5)
    labels = [wrapped(label, width if place else 48) for label in keys.values()]
    ax.legend(
        keys, labels, fontsize=size, labelspacing=gap, title=title, title_fontsize=size, **place
    )

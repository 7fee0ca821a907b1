"""The colours, markers, text and legends that all plots share."""

import textwrap
import weakref
from typing import Any

from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

# Okabe and Ito's colour-blind safe palette, less its yellow, which is faint on white, and then
# three of Paul Tol's.
COLOURS = (
    "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#882255",
    "#999933", "#332288",
)  # fmt: skip
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
DASHES = ("-", "--", ":", "-.", (0, (6, 1.5, 1, 1.5, 1, 1.5)))

Keys = dict[Any, str]  # a legend: plain text for each artist, or tuple of artists

# The figures that we made, which may grow to hold a legend.
_OURS: weakref.WeakSet[Any] = weakref.WeakSet()


def axes(ax: Axes | None) -> Axes:
    """Return the user's axes, or new ones, with a light grid."""
    if ax is None:
        ax = pyplot.subplots(layout="constrained")[1]
        _OURS.add(ax.figure)
    ax.grid(alpha=0.3, linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def detached_axes(inches: tuple[float, float] | None = None) -> tuple[Figure, Axes]:
    """Return a new figure and its axes, which pyplot does not know. That may look for a display."""
    _OURS.add(figure := Figure(inches, layout="constrained"))
    return figure, figure.subplots()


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


def labelled(ax: Axes) -> Keys:
    """Return the legend's entries for the artists that have a label, which is escaped already."""
    handles, labels = ax.get_legend_handles_labels()
    return {x: label.replace(r"\$", "$").strip() for x, label in zip(handles, labels, strict=True)}


def legend(ax: Axes, keys: Keys, title: str | None = None) -> None:
    """Draw the legend beneath the plot, where it covers no data. Label the x axis first.

    A figure of ours grows by its height. In a user's figure that makes no room, it goes inside.
    """
    figure: Any = ax.get_figure(root=True)
    size, labels = "small", [wrapped(label, 60) for label in keys.values()]
    options: dict[str, Any] = {"fontsize": size, "title": title, "title_fontsize": size}
    if not figure.get_constrained_layout():
        ax.legend(keys, labels, **options)
        return
    below = ax.xaxis.get_tightbbox()
    drop = 4 + (0 if below is None else (ax.bbox.y0 - below.y0) * 72 / figure.dpi)
    anchor = offset_copy(ax.transAxes, figure, y=-drop, units="points")
    options |= {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": anchor}
    for columns in range(min(len(keys), 4), 0, -1):
        drawn = ax.legend(keys, labels, ncols=columns, frameon=False, columnspacing=1.2, **options)
        if (box := drawn.get_window_extent()).width < 1.08 * ax.bbox.width:
            break
    if figure in _OURS and keys:
        figure.set_figheight(figure.get_figheight() + box.height / figure.dpi)

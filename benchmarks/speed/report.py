"""The benchmark's results as Markdown tables and a chart."""

import contextlib
import importlib.metadata
import os
import platform
import re
import shutil
import subprocess
from pathlib import Path
from typing import Any

import jax
from matplotlib import pyplot

from alt_jax.plots.style import COLOURS

DOCS = Path(__file__).parents[2] / "docs"


def _cell(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{float(f'{value:.3g}'):,.0f}" if value >= 100 else f"{value:.1f}"


def table(rows: list[dict[str, Any]]) -> str:
    if not rows:
        return "Not measured."
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(map(_cell, row.values()) for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def machine() -> str:
    processor = platform.processor()
    with contextlib.suppress(OSError, IndexError):
        about = Path("/proc/cpuinfo").read_text()
        processor = re.findall(r"model name\s*: (.*)", about)[0]
        # A virtual machine gives one name to processors of very different speeds.
        family = re.findall(r"cpu family\s*: (.*)", about)[0]
        processor += f" (family {family}, {'with' if 'avx512f' in about else 'no'} AVX-512)"
    versions = [f"Python {platform.python_version()}"]
    for name in (
        "jax",
        "numpy",
        "scipy",
        "jaxopt",
        "numpyro",
        "surpyval",
        "lifelines",
        "reliability",
    ):
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions.append(f"{name} {importlib.metadata.version(name)}")
    if shutil.which("Rscript"):
        program = 'cat("R", format(getRversion())); '
        program += 'try(cat(", survival", format(packageVersion("survival"))))'
        versions.append(
            subprocess.run(["Rscript", "-e", program], capture_output=True, text=True).stdout
        )
    device = jax.devices()[0].device_kind
    return f"{os.cpu_count()} cores of {processor}, JAX device {device}; {', '.join(versions)}."


def write(section: str, text: str, page: Path = DOCS / "performance.md") -> None:
    """Replace what stands between a section's markers on a page."""
    before, rest = page.read_text(encoding="utf-8").split(f"<!-- {section} -->\n")
    after = rest.split("<!-- end -->", 1)[1]
    page.write_text(f"{before}<!-- {section} -->\n{text}\n<!-- end -->{after}", encoding="utf-8")


def _row(section: str, words: str = "") -> dict[str, str]:
    """The first row with those words, of a table on the performance page."""
    page = (DOCS / "performance.md").read_text(encoding="utf-8")
    text = page.split(f"<!-- {section} -->\n")[1].split("<!-- end -->")[0]
    heads, _, *rows = (line[2:-2].split(" | ") for line in text.splitlines())
    return next(dict(zip(heads, x, strict=True)) for x in rows if words in " ".join(x))


def headlines() -> str:
    """The README's table, from the figures on the performance page."""
    r, scipy = _row("thesis_cell", "written out"), _row("thesis_cell", "SciPy")
    grid, readme = _row("thesis_grid"), _row("scripts", "README")
    survreg = _row("packages", "survreg")
    results = {
        "a gamma step-stress fit in a bootstrap study": (
            f"{r['alt_jax, µs a fit']} µs: {r['ratio']} times a serial R `optim` loop with the "
            f"density written out, and {scipy['ratio']} times a SciPy loop"
        ),
        "a Weibull–Arrhenius fit": f"{survreg['ratio']} times R's `survreg.fit`",
        "a million-fit bootstrap study, in a new process": _row("waits", "million")["measured"],
        f"a thesis's whole simulation grid, {grid['million fits']} million fits": (
            f"{grid['minutes']} minutes"
        ),
        "the first two examples above, with imports": (
            f"{readme['first run, s']} s the first time, and then {readme['later runs, s']} s"
        ),
    }
    return table([{"job": job, "measured": result} for job, result in results.items()])


def chart(rows: list[dict[str, Any]]) -> None:
    ax = pyplot.subplots(figsize=(9, 1.2 + 0.3 * len(rows)), layout="constrained")[1]
    labels = [
        f"{row['job'].split(':')[0]} / {row['peer'].split(' (')[0].replace('`', '')}"
        for row in rows
    ]
    ours, theirs = ([row[key] for row in rows] for key in ("alt_jax, µs a fit", "peer, µs a fit"))
    ax.hlines(labels, ours, theirs, color="0.8")
    ax.plot(ours, labels, "o", color=COLOURS[0], label="alt_jax, all cores, simulation included")
    ax.plot(theirs, labels, "s", color=COLOURS[1], label="peer, fitting only")
    for label, row in zip(labels, rows, strict=True):
        place = {"xytext": (8, 0), "textcoords": "offset points", "va": "center"}
        ax.annotate(f"{_cell(row['ratio'])}×", (row["peer, µs a fit"], label), **place)
    ax.set(xscale="log", xlabel="microseconds a fit", xlim=(min(ours) / 2, max(theirs) * 12))
    ax.invert_yaxis()
    ax.grid(axis="x", alpha=0.3)
    ax.figure.legend(loc="outside upper right", ncols=2, frameon=False)
    ax.figure.savefig(DOCS / "images" / "speed.png", dpi=100)

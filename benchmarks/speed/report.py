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


def write(section: str, text: str) -> None:
    """Replace what stands between a section's markers on the performance page."""
    page = DOCS / "performance.md"
    before, rest = page.read_text(encoding="utf-8").split(f"<!-- {section} -->\n")
    after = rest.split("<!-- end -->", 1)[1]
    page.write_text(f"{before}<!-- {section} -->\n{text}\n<!-- end -->{after}", encoding="utf-8")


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

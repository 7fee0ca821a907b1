"""The files that the commands write."""

import argparse
import io
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from alt_jax import writing
from alt_jax.cli.terminal import show
from alt_jax.cli.wording import as_flags
from alt_jax.errors import EstimationError, InputError


def check_paths(given: argparse.Namespace, plots: Iterable[str]) -> None:
    """Raise if an output would overwrite the data or another output. `plots` are their names."""
    if given.json and given.report and given.json.resolve() == given.report.resolve():
        raise InputError("--json and --report name the same file. Give each its own.")
    images = [given.plots / f"{name}.png" for name in plots if given.plots]
    for path in filter(None, [given.json, given.report, *images]):
        _refuse_overwriting(path, given)


def _refuse_overwriting(path: Path, given: argparse.Namespace) -> None:
    for source in map(Path, filter(None, [given.file, given.profiles])):
        if path.exists() and source.expanduser().exists() and path.samefile(source.expanduser()):
            raise InputError(f"Writing {str(path)!r} would overwrite the data. Give another path.")


def write(path: Path, content: str | bytes) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        writing.replace(
            path, content.encode(errors="replace") if isinstance(content, str) else content
        )
    except OSError as error:
        cause = "its folder is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"Cannot write {str(path)!r}: {cause}.") from error


def save_plots(
    plotters: Mapping[str, Callable[..., Any]], result: Any, given: argparse.Namespace
) -> None:
    """Write each plot of the result as a PNG file of that name, or say why it cannot be drawn."""
    from matplotlib.figure import Figure

    for name, draw in plotters.items():
        path = given.plots / f"{_as_file_name(name)}.png"
        _refuse_overwriting(path, given)
        figure = Figure(layout="constrained")  # not pyplot's, which may look for a display
        try:
            draw(result, ax=figure.subplots())
        except (InputError, EstimationError) as error:
            show(f"No {path.name}: {as_flags(str(error))}")
            continue
        figure.savefig(image := io.BytesIO(), format="png", dpi=150)
        write(path, image.getvalue())
        show(f"Wrote {path}")


def _as_file_name(name: str) -> str:
    """Escape what a file name cannot hold. A parameter may be named after a cause "open/short"."""
    return re.sub(r'[\x00-\x1f/\\:*?"<>|%]', lambda match: f"%{ord(match[0]):02X}", name)

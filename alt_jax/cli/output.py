"""What the commands print, and the files that they write."""

import argparse
import contextlib
import io
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from alt_jax import writing
from alt_jax.cli.report import content
from alt_jax.cli.report.analysis import Analysis
from alt_jax.cli.terminal import show
from alt_jax.cli.wording import as_flags
from alt_jax.errors import EstimationError, InputError


def publish(found: Analysis, as_json: Callable[[Analysis], str]) -> None:
    """Print the report, and then write each file that was asked for."""
    given, sections = found.given, content.sections(found, for_a_customer=False)
    show(content.as_text(sections | {"Made with": []}))
    if given.json:
        write(given.json, as_json(found))
    if not (given.plots or given.report):
        return
    from alt_jax.cli.report.page import page  # matplotlib is slow to import
    from alt_jax.cli.report.pictures import pictures

    show("")
    if given.plots:
        files = [picture for picture in pictures(found) if picture.file]
        for picture in files:
            save_plot(picture.file, picture.draw, given)
        if not files:
            show("No plots: they need a fitted model.")
    if given.report:
        write(given.report, page(found))
        show(f"Wrote {given.report}")


@contextlib.contextmanager
def showing_on_failure(ranking: pd.DataFrame | None, of_processes: bool) -> Iterator[None]:
    """Print the ranking if the chosen model has no fit, which is when it is most wanted."""
    try:
        yield
    except (InputError, EstimationError):
        if ranking is not None:
            show(content.as_text({"Checks": list(content.ranking(ranking, of_processes))}))
        raise


def check_paths(given: argparse.Namespace, plots: Iterable[str]) -> None:
    """Raise if an output would overwrite the data or another output. `plots` are their names."""
    if given.json and given.report and given.json.resolve() == given.report.resolve():
        raise InputError("--json and --report name the same file. Give each its own.")
    images = [given.plots / f"{name}.png" for name in plots if given.plots]
    for path in filter(None, [given.json, given.report, *images]):
        _refuse_overwriting(path, given)


def _refuse_overwriting(path: Path, given: argparse.Namespace) -> None:
    for source in map(Path, filter(None, [given.file, given.profiles, given.mission])):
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


def save_plot(name: str, draw: Callable[..., Any], given: argparse.Namespace) -> None:
    """Write a plot as a PNG file of that name, or say why it cannot be drawn."""
    from alt_jax.plots.style import detached_axes

    _refuse_overwriting(path := given.plots / f"{_as_file_name(name)}.png", given)
    figure, ax = detached_axes()
    try:
        draw(ax=ax)
    except (InputError, EstimationError) as error:
        show(f"No {path.name}: {as_flags(str(error))}")
        return
    figure.savefig(image := io.BytesIO(), format="png", dpi=150)
    write(path, image.getvalue())
    show(f"Wrote {path}")


def _as_file_name(name: str) -> str:
    """Escape what a file name cannot hold. A parameter may be named after a cause "open/short"."""
    return re.sub(r'[\x00-\x1f/\\:*?"<>|%]', lambda match: f"%{ord(match[0]):02X}", name)

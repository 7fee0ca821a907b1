"""Rerun the simulation studies of the five papers.

python -m benchmarks.reproduce --list
python -m benchmarks.reproduce gamma-2 lindley --quick
python -m benchmarks.reproduce --resamples 0 --csv results
python -m benchmarks.reproduce --markdown
"""

import argparse
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

import alt_jax as aj
from benchmarks.papers import PRINTED, STUDIES, PaperStudy
from benchmarks.papers.comparison import markdown

QUICK_REPLICATIONS, QUICK_RESAMPLES = 100, 99
TABLES = ("summary", "coverage", "failures", "statuses")


def parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help="studies to run (default: all)")
    add(
        "--quick",
        action="store_true",
        help=f"each study's first cell, {QUICK_REPLICATIONS} replications, "
        f"{QUICK_RESAMPLES} resamples",
    )
    add("--replications", type=int, metavar="N", help="in place of the paper's number")
    add("--resamples", type=int, metavar="N", help="likewise; 0 gives Wald intervals only")
    add("--seed", type=int, default=0, metavar="N")
    output = parser.add_mutually_exclusive_group().add_argument
    output("--list", action="store_true", help="list the studies and stop")
    output("--csv", type=Path, metavar="FOLDER", help="also write every measure there")
    output("--markdown", action="store_true", help="print the tables of docs/reproduction.md")
    return parser


def run(study: PaperStudy, cell: str, options: argparse.Namespace, bootstrap: bool = True) -> Any:
    replications, resamples = options.replications, options.resamples
    if options.quick:
        replications = QUICK_REPLICATIONS if replications is None else replications
        resamples = QUICK_RESAMPLES if resamples is None else resamples
    if not (bootstrap and study.resamples):
        resamples = 0
    return study.run(cell, replications=replications, resamples=resamples, seed=options.seed)


def run_grid(study: PaperStudy, options: argparse.Namespace) -> dict[str, pd.DataFrame]:
    cells = list(study.cells)[:1] if options.quick else study.cells
    parts: dict[str, list[pd.DataFrame]] = {name: [] for name in TABLES}
    for cell in tqdm(cells, study.name, unit="cell", leave=False, disable=None):
        result = run(study, cell, options)
        for name in TABLES:
            parts[name].append(getattr(result, name)().assign(scenario=cell))
    return {name: pd.concat(frames, ignore_index=True) for name, frames in parts.items()}


def widen(table: pd.DataFrame, index: list[str], columns: list[str], value: str) -> pd.DataFrame:
    return table.pivot_table(value, index, columns, sort=False)


def report(study: PaperStudy, tables: dict[str, pd.DataFrame]) -> None:
    def show(title: str, table: pd.DataFrame, structure: Callable[[float], str]) -> None:
        print(f"\n{title}\n{table.to_string(float_format=structure)}")

    rows = ["scenario", "target"]
    measures = ["truth", "mean", "bias", "bias_mcse", "mse", "mse_mcse", "mean_se", "usable"]
    coverage = widen(tables["coverage"], rows, ["method", "level"], "coverage")
    shares = widen(tables["failures"], ["scenario"], ["stress_level"], "share")
    statuses = widen(tables["statuses"], ["scenario"], ["status"], "count").fillna(0)
    print(f"\n== {study.name}: {study.description}")
    show("Estimates", tables["summary"].set_index(rows)[measures], "{:.4f}".format)
    show("Coverage, %", 100 * coverage, "{:.1f}".format)
    show("Share of failures, %", 100 * shares, "{:.2f}".format)
    show("Replicates by status", statuses, "{:.0f}".format)
    sys.stdout.flush()


def print_list(studies: Sequence[PaperStudy]) -> None:
    print(f"{'name':<20} cells replications resamples  design")
    for study in studies:
        sizes = f"{len(study.cells):>5} {study.replications:>12} {study.resamples:>9}"
        print(f"{study.name:<20} {sizes}  {study.description}")


def print_markdown(studies: Sequence[PaperStudy], options: argparse.Namespace) -> None:
    names = {study.name for study in studies}
    for table in PRINTED:
        if cells := tuple(cell for cell in table.cells if cell.study in names):
            text = markdown(
                table._replace(cells=cells),
                lambda study, cell, bootstrap: run(STUDIES[study], cell, options, bootstrap),
            )
            print(f"## {table.title}\n\n{text}\n", flush=True)


def print_grids(studies: Sequence[PaperStudy], options: argparse.Namespace) -> None:
    if options.csv:
        options.csv.mkdir(parents=True, exist_ok=True)
    for study in studies:
        tables = run_grid(study, options)
        if options.csv:
            for name, table in tables.items():
                table.to_csv(options.csv / f"{study.name}-{name}.csv", index=False)
        report(study, tables)


def main(arguments: Sequence[str] | None = None) -> None:
    command = parser()
    options = command.parse_args(arguments)
    if unknown := [name for name in options.names if name not in STUDIES]:
        command.error(f"no study is named {unknown[0]!r}; choose from {', '.join(STUDIES)}")
    if options.markdown and options.resamples == 0:
        command.error("--markdown shows bootstrap coverage, so it needs resamples")
    studies = [STUDIES[name] for name in options.names or STUDIES]
    try:
        if options.list:
            print_list(studies)
        elif options.markdown:
            print_markdown(studies, options)
        else:
            print_grids(studies, options)
    except aj.InputError as error:
        command.error(str(error))


if __name__ == "__main__":
    main()

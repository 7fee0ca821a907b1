"""Time this tree beside an earlier commit, on the rows that the first release could run.

python -m benchmarks.speed.earlier COMMIT [WORD ...] [--repeats 9]

Each has a process of its own, and they take turns. Only the package differs between them.
"""

import argparse
import compileall
import contextlib
import functools
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import alt_jax as aj
from benchmarks.speed import jobs, report
from benchmarks.speed.fresh import in_new_process
from benchmarks.speed.jobs import timed

ROOT = Path(__file__).parents[2]
NEW_PROCESSES = {
    "new process: import, fit, intervals": "first_fit",
    "new process: the million-fit cell": "cell",
}


def warm_rows() -> dict[str, Callable[[], Any]]:
    thesis = jobs.thesis()
    studies = {
        "the thesis's cell": (thesis, 390),
        "Weibull–Arrhenius": (jobs.weibull_arrhenius(), 390),
    }
    studies |= {name.split(":")[0]: (job, 130) for name, job in jobs.other_models().items()}
    studies |= {f"n = {n}": (jobs.thesis(n), max(8, 10_400 // n)) for n in (120, 400, 1200, 4000)}
    studies |= {f"{k} steps": (jobs.in_steps(k), max(4, 120 // k)) for k in (2, 3, 5, 10, 20)}
    rows = {name: functools.partial(job.bootstrap_study, n) for name, (job, n) in studies.items()}
    for method in ("wald", "profile"):
        rows[f"200,000 replicates: `{method}`"] = lambda method=method: thesis.study(  # type: ignore[misc]
            200_000, methods=[method]
        ).coverage()

    job = thesis._replace(plan=aj.step_stress(40, [4], censoring=aj.TypeI(8)))
    samples = functools.cache(lambda: aj.simulate(*job, 2000, seed=0))

    def singly(solver: str) -> Any:
        return [aj.fit(job.model, data, solver=solver) for data in [samples()[0]] * 50]

    for solver in ("newton", "bfgs"):
        rows[f"50 single fits: {solver}"] = functools.partial(singly, solver)
        rows[f"a batch of 2,000: {solver}"] = lambda solver=solver: aj.fit_batch(  # type: ignore[misc]
            job.model, samples(), solver=solver
        )
    return rows


def serve() -> None:
    """Answer each row's name with its seconds."""
    rows = warm_rows()
    for name in sys.stdin:
        print(timed(rows[name.rstrip("\n")])[0], flush=True)


@contextlib.contextmanager
def timer(tree: Path) -> Iterator[Callable[[str], float]]:
    command = [sys.executable, "-c", "from benchmarks.speed.earlier import serve; serve()"]
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, cwd=tree, text=True, **pipes) as server:

        def seconds(name: str) -> float:
            if name in NEW_PROCESSES:
                with contextlib.chdir(tree):
                    return in_new_process(NEW_PROCESSES[name])["process"]
            print(name, file=server.stdin, flush=True)
            return float(server.stdout.readline())  # type: ignore[union-attr]

        yield seconds


def compared(commit: str, words: list[str], repeats: int) -> Iterator[dict[str, Any]]:
    names = [x for x in (*warm_rows(), *NEW_PROCESSES) if not words or any(w in x for w in words)]
    with tempfile.TemporaryDirectory() as folder:
        package = subprocess.check_output(["git", "archive", commit, "alt_jax"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=package, check=True)
        shutil.copytree(ROOT / "benchmarks", Path(folder, "benchmarks"))
        for tree in (folder, ROOT):  # as an installed package is
            compileall.compile_dir(Path(tree, "alt_jax"), quiet=1)
        with timer(Path(folder)) as before, timer(ROOT) as now:
            for name in names:
                first = now(name), before(name)
                pairs = [(now(name), before(name)) for _ in range(repeats)]
                low, middle, high = statistics.quantiles([a / b for a, b in pairs])
                yield {
                    "job": name,
                    f"time over {commit}'s": f"{middle:.2f}",
                    "quartiles": f"{low:.2f} to {high:.2f}",
                    "first call, s": "{:.1f} against {:.1f}".format(*first),
                }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("words", nargs="*", help="run only the rows that have one of these")
    parser.add_argument("--repeats", type=int, default=9)
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    options, rows = parser.parse_args(), []
    for row in compared(options.commit, options.words, options.repeats):
        print(*row.values(), sep=" | ", flush=True)
        rows.append(row)
    if options.write:
        report.write("earlier", report.table(rows))


if __name__ == "__main__":
    main()

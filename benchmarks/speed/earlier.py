"""Time this tree beside an earlier commit, from 370d4cc on. Below 1 is quicker.

python -m benchmarks.speed.earlier COMMIT [WORD ...] [--repeats 5]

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

from scipy import stats

import alt_jax as aj
from benchmarks.speed import jobs
from benchmarks.speed.fresh import in_new_process
from benchmarks.speed.jobs import timed

ROOT = Path(__file__).parents[2]
# Each job of `fresh`, and whether it finds the cache that its first run has left.
NEW_PROCESSES = {
    "new process: import, fit, intervals": (["first_fit"], False),
    "new process: the million-fit cell": (["cell"], False),
    "empty cache: the README": (["script", "readme"], False),
    "empty cache: a paper's script": (["script", "paper"], False),
    "empty cache: two causes": (["script", "causes"], False),
    "second run: the README": (["script", "readme"], True),
    "second run: a paper's script": (["script", "paper"], True),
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
    studies |= {f"no maximum: {name}": (job, 65) for name, job in jobs.ridges().items()}
    rows = {name: functools.partial(job.bootstrap_study, n) for name, (job, n) in studies.items()}
    for method in ("wald", "profile"):
        rows[f"200,000 replicates: `{method}`"] = lambda method=method: thesis.study(  # type: ignore[misc]
            200_000, methods=[method]
        ).coverage()

    prior = {"shape": stats.gamma(2), "scale_1": stats.invgamma(3, scale=6)}
    bayes = {"Bayes": aj.Bayes(prior | {"scale_2": stats.invgamma(3, scale=3)})}
    rows["10,000 posteriors"] = lambda: aj.study(
        *thesis, replications=10_000, estimators=bayes, methods=["hpd"], seed=0, progress=False
    )
    calibrated = {"methods": ["calibrated"], "targets": {"B10": aj.Quantile(0.1, 60)}, "seed": 0}
    rows["a calibrated study"] = lambda: aj.study(
        *jobs.weibull_arrhenius(), replications=65, resamples=999, progress=False, **calibrated
    )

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
    with (
        subprocess.Popen(command, cwd=tree, text=True, **pipes) as server,
        tempfile.TemporaryDirectory() as kept,
    ):

        def seconds(name: str) -> float:
            if name in NEW_PROCESSES:
                job, again = NEW_PROCESSES[name]
                with contextlib.chdir(tree), tempfile.TemporaryDirectory() as empty:
                    cache = {"ALT_JAX_CACHE": "", "XDG_CACHE_HOME": kept if again else empty}
                    return in_new_process(*job, **cache)["process"]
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
                    "s": f"{statistics.median(a for a, _ in pairs):.2f}",
                    "first call, s": "{:.1f} against {:.1f}".format(*first),
                }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("words", nargs="*", help="run only the rows that have one of these")
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    for row in compared(options.commit, options.words, options.repeats):
        print(*row.values(), sep=" | ", flush=True)


if __name__ == "__main__":
    main()

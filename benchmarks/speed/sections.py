"""The benchmark's tables. Each function takes the number of repeats and returns rows."""

import functools
import os
import statistics
import sys
import tempfile
from collections.abc import Callable, Iterator
from typing import Any

import alt_jax as aj
from benchmarks.papers import STUDIES
from benchmarks.speed import counts, jobs, peers
from benchmarks.speed.command import command
from benchmarks.speed.custom import custom
from benchmarks.speed.estimators import estimators, posteriors
from benchmarks.speed.fresh import in_new_process
from benchmarks.speed.jobs import Job, medians, per_fit, timed
from benchmarks.speed.large_data import large_data
from benchmarks.speed.large_study import gpu, large_study
from benchmarks.speed.methods import methods
from benchmarks.speed.pure import pure
from benchmarks.speed.solvers import solvers

Row = dict[str, Any]


def _against(
    name: str,
    job: Job,
    repeats: int,
    rivals: dict[str, tuple[Callable, int]],
    replications: int = 390,
) -> Iterator[Row]:
    """Our bootstrap study, beside each rival on its own number of samples."""
    first, _ = timed(lambda: job.bootstrap_study(1))
    compilation = max(first - timed(lambda: job.bootstrap_study(1))[0], 0.0)
    for rival, (prepare, size) in rivals.items():
        samples = job.samples(size)
        try:
            run = prepare(job, samples)
            cold, log_likelihoods = run()
        except peers.Unavailable as reason:
            print(f"Skipped {rival}: {reason}.", file=sys.stderr)
            continue
        ours, theirs = medians(
            repeats,
            lambda: per_fit(lambda: job.bootstrap_study(replications)),
            lambda run=run: run()[0],
        )
        if prepare is peers.vmapped_bfgs:
            rival += f" (compiles in {cold - theirs:.0f} s)"
        yield {
            "job": name,
            "peer": rival,
            "peer, µs a fit": 1e6 * theirs / len(samples),
            "alt_jax, µs a fit": 1e6 * ours,
            "ratio": theirs / len(samples) / ours,
            "our compilation, s": compilation,
            "same maximum": jobs.agreement(job, samples, log_likelihoods),
        }


def thesis_cell(repeats: int) -> Iterator[Row]:
    rivals = {
        "R `optim`, density written out": (peers.r_optim, 1500),
        "R `optim`, with `dgamma`": (functools.partial(peers.r_optim, density="dgamma"), 1500),
        "SciPy": (peers.scipy_loop, 300),
        "`vmap(jaxopt.BFGS)`": (peers.vmapped_bfgs, 1000),
    }
    return _against("the thesis's cell", jobs.thesis(), repeats, rivals, replications=1000)


def other_models(repeats: int) -> Iterator[Row]:
    for name, job in jobs.other_models().items():
        yield from _against(name, job, repeats, {"SciPy": (peers.scipy_loop, 150)})


def schemes_and_rules(repeats: int) -> Iterator[Row]:
    for name, job in jobs.schemes_and_rules().items():
        yield from _against(name, job, repeats, {"SciPy": (peers.scipy_loop, 100)}, 195)


def families(repeats: int) -> Iterator[Row]:
    for name, job in jobs.families().items():
        size = 195 * 40 // job.plan.n
        yield from _against(name, job, repeats, {"SciPy": (peers.scipy_loop, 100)}, size)


def ridges(repeats: int) -> Iterator[Row]:
    for name, job in jobs.ridges().items():
        yield from _against(name, job, repeats, {"SciPy": (peers.scipy_loop, 50)}, 65)


def causes(repeats: int) -> Iterator[Row]:
    rivals = {"SciPy, cause by cause": (peers.scipy_by_cause, 100)}
    return _against("two Weibull causes, one step, n=80", jobs.by_causes(2), repeats, rivals, 195)


def packages(repeats: int) -> Iterator[Row]:
    rivals = {
        "R `survreg.fit`": (peers.r_survreg, 3000),
        "surpyval": (peers.surpyval, 10),
        "lifelines": (peers.lifelines, 10),
        "reliability": (peers.reliability, 5),
    }
    return _against("Weibull–Arrhenius, 3 × 20", jobs.weibull_arrhenius(), repeats, rivals)


SCRIPTS = {
    "the README's fit, calibrated bound and study": "readme",
    "a user's family under steps: ML and Bayes, three methods, 100 replicates": "paper",
    "two causes with a formula and a lag, from the fit to a calibrated bound": "causes",
}


def waits(repeats: int) -> Iterator[Row]:
    def median(job: str) -> Row:
        runs = [in_new_process(job) for _ in range(repeats)]
        return {key: statistics.median(run[key] for run in runs) for key in runs[0]}

    def study(method: str) -> float:
        return timed(lambda: jobs.thesis().study(200_000, methods=[method]).coverage())[0]

    first, second, cell, bayes = map(median, ("first_fit", "second_fit", "cell", "posteriors"))
    study("profile")
    wald, profile = medians(repeats, lambda: study("wald"), lambda: study("profile"))
    results = {
        "new process: import, fit, intervals": f"{first['process']:.1f} s",
        "a second fit, on other data": "{:.1f} ms, {:.0f} compilations".format(
            1e3 * second["fit"], second["compilations"]
        ),
        "new process: the million-fit cell": "{:.1f} s, {:.2f} GB".format(
            cell["process"], cell["bytes"] / 1e9
        ),
        "new process: 10,000 posteriors of 4,000 draws": "{:.1f} s, {:.2f} GB".format(
            bayes["process"], bayes["bytes"] / 1e9
        ),
        "200,000 replicates: `profile` over `wald`": f"{profile / wald:.1f} × {wald:.2f} s",
    }
    return ({"job": job, "measured": result} for job, result in results.items())


def scripts(repeats: int) -> Iterator[Row]:
    """Users' scripts in a new process, on an empty cache and then again. Linux only."""
    for name, job in SCRIPTS.items():
        runs = []
        for _ in range(repeats):
            with tempfile.TemporaryDirectory() as folder:
                cache = {"ALT_JAX_CACHE": "", "XDG_CACHE_HOME": folder}
                runs.append([in_new_process("script", job, **cache)["process"] for _ in range(2)])
        first, again = map(statistics.median, zip(*runs, strict=True))
        yield {"script": name, "first run, s": first, "later runs, s": again}


def _warm(job: Job, replications: int, repeats: int) -> Row:
    first, _ = timed(lambda: job.bootstrap_study(1))
    seconds = medians(repeats, lambda: per_fit(lambda: job.bootstrap_study(replications)))[0]
    return {"µs a fit": 1e6 * seconds, "first call, s": first}


def units(repeats: int) -> Iterator[Row]:
    for n in (40, 120, 400, 1200, 4000):
        yield {"n": n, **_warm(jobs.thesis(n), max(8, 10_400 // n), repeats)}


def steps(repeats: int) -> Iterator[Row]:
    for count in (2, 3, 5, 10, 20):
        yield {"steps": count, **_warm(jobs.in_steps(count), max(4, 120 // count), repeats)}


def corners(repeats: int) -> Iterator[Row]:
    def ratio(dear: Job, cheap: Job, replications: int) -> str:
        def timer(job: Job) -> Callable[[], float]:
            job.bootstrap_study(1)
            return lambda: per_fit(lambda: job.bootstrap_study(replications))

        slow, quick = medians(repeats, timer(dear), timer(cheap))
        return f"{slow / quick:.1f} × {1e6 * quick:.1f} µs"

    samples = aj.simulate(*jobs.thesis(), 5000, seed=0)
    unpacking = medians(repeats, lambda: per_fit(lambda: len(list(samples))))[0]
    results = {
        "two ramps, over two constant levels": ratio(*map(jobs.by_profile, (True, False)), 130),
        "two causes, over one": ratio(jobs.by_causes(2), jobs.by_causes(1), 130),
        "20 steps, each with its own scale, over 2": ratio(*map(jobs.in_steps, (20, 2)), 16),
        "a `Data` from `simulate`'s result": f"{1e6 * unpacking:.0f} µs",
    }
    for name in jobs.without_scale():
        seconds = statistics.median(
            in_new_process("first_study", name)["study"] for _ in range(repeats)
        )
        results[f"the first call with no scale: {name}"] = f"{seconds:.1f} s"
    return ({"job": name, "measured": result} for name, result in results.items())


def cores(repeats: int) -> Iterator[Row]:
    if not hasattr(os, "sched_getaffinity"):
        return
    most = len(os.sched_getaffinity(0))
    counts = sorted({most, *(2**k for k in range(most.bit_length()))})
    times = medians(
        repeats,
        *(
            functools.partial(lambda n: in_new_process("on_cores", str(n))["fit"], n)
            for n in counts
        ),
    )
    for count, seconds in zip(counts, times, strict=True):
        speed_up = times[0] / seconds
        serial = f"{(1 / speed_up - 1 / count) / (1 - 1 / count):.2f}" if count > 1 else ""
        yield {
            "cores": count,
            "µs a fit": 1e6 * seconds,
            "speed-up": speed_up,
            "efficiency": f"{speed_up / count:.0%}",
            "serial fraction": serial,
        }


def device(repeats: int) -> Iterator[Row]:
    """What a GPU would meet in the thesis's cell. Only the last row is a time."""

    def counted(n: int, replications: int) -> counts.Counts:
        with counts.as_on_a_gpu(), counts.counting() as found:
            jobs.thesis(n).study(replications, 999, ("wald", "student-log"))
        return found

    small, large = counted(40, 64), counted(1000, 8)
    job = jobs.thesis()
    job.bootstrap_study(1)
    shares = [counts.share_outside(lambda: job.bootstrap_study(1000)) for _ in range(repeats)]
    results = {
        "bytes between host and compiled code, a resample": f"{small.moved / (64 * 999):.0f}",
        "turns a chunk of loops of no fixed length, n = 40 and n = 1,000": (
            f"{max(small.turns)} and {max(large.turns)}"
        ),
        "the same, with each such loop's last test of its condition": " and ".join(
            str(max(map(sum, zip(x.turns, x.entries, strict=True)))) for x in (small, large)
        ),
        "lanes computed over lanes used, 64 × 999": f"{small.computed / small.used:.2f}",
        "one core's time outside compiled code, on the CPU": f"{statistics.median(shares):.1%}",
    }
    return ({"count": name, "measured": result} for name, result in results.items())


def calibration(repeats: int) -> Iterator[Row]:
    fit = aj.fit(aj.Model(aj.Lognormal(), aj.Arrhenius("C")), aj.datasets.motorettes())
    job, b10 = jobs.weibull_arrhenius(), {"B10": aj.Quantile(0.1, 60)}

    def single() -> float:
        return timed(lambda: fit.intervals("calibrated", targets={"B10": aj.Quantile(0.1, 130)}))[0]

    def ratio(job: Job, targets: Any) -> str:
        def study(method: str) -> float:
            options = {"resamples": 999, "methods": [method], "targets": targets, "seed": 0}
            return timed(lambda: aj.study(*job, replications=130, **options, progress=False))[0]

        timers = [functools.partial(study, method) for method in ("student-log", "calibrated")]
        medians(1, *timers)
        student, calibrated = medians(repeats, *timers)
        return f"{calibrated / student:.1f} × {student:.2f} s"

    def predicted() -> float:
        return timed(lambda: fit.predict({"new": aj.FailureTime(130)}))[0]

    medians(1, single, predicted)
    results = {
        "the motorettes' B10, both ends, 1,999 resamples": f"{medians(repeats, single)[0]:.3f} s",
        "a new motorette's life, 9,999 resamples": f"{medians(repeats, predicted)[0]:.3f} s",
        "over `student-log`, 130 × 999: Weibull–Arrhenius, B10": ratio(job, b10),
        "the same: the thesis's cell, all three parameters": ratio(jobs.thesis(), None),
    }
    return ({"job": name, "measured": result} for name, result in results.items())


def thesis_grid(repeats: int) -> Iterator[Row]:
    """Run once: every cell with all its levels, 1,000 samples and 1,000 resamples."""
    studies = [study for name, study in STUDIES.items() if "gamma" in name]
    cells = [(study, cell) for study in studies for cell in study.cells]

    def fits(study: Any, cell: str) -> int:
        statuses = study.run(cell, replications=1000, resamples=1000).statuses()
        return statuses[["count", "resamples"]].to_numpy().sum()

    seconds, count = timed(lambda: sum(fits(*pair) for pair in cells))
    yield {
        "cells": len(cells),
        "million fits": count / 1e6,
        "minutes": seconds / 60,
        "µs a fit": 1e6 * seconds / count,
    }


SECTIONS = {
    function.__name__: function
    for function in (
        thesis_cell,
        other_models,
        schemes_and_rules,
        families,
        ridges,
        causes,
        packages,
        pure,
        custom,
        posteriors,
        estimators,
        methods,
        waits,
        scripts,
        command,
        calibration,
        units,
        steps,
        corners,
        cores,
        device,
        gpu,
        thesis_grid,
        large_study,
        large_data,
        solvers,
    )
}

"""Jobs that need a new process, which prints a JSON object. They import what they time."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from typing import Any

from benchmarks.memory import peak_bytes


def in_new_process(job: str, *arguments: str, **settings: str) -> dict[str, Any]:
    """What the job of that name found, with the process's seconds and peak bytes."""
    # The caller may hold a GPU too.
    environment = os.environ | {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"} | settings
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    started = time.perf_counter()
    output = subprocess.check_output(
        [sys.executable, "-m", __name__, job, *arguments], env=environment
    )
    return json.loads(output) | {"process": time.perf_counter() - started}


def script(name: str) -> dict[str, float]:
    from benchmarks.speed import scripts

    getattr(scripts, name)()
    return {}


def first_fit() -> dict[str, float]:
    import alt_jax as aj

    plan = aj.step_stress(40, [4], censoring=aj.TypeII(30))
    aj.fit(
        aj.Model(aj.Gamma()), plan.observe(aj.datasets.paper_sample("gamma-2.5")[:30])
    ).intervals()
    return {}


def second_fit() -> dict[str, float]:
    import jax

    import alt_jax as aj

    first_fit()
    events: list[str] = []
    jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
    plan = aj.step_stress(45, [3], censoring=aj.TypeI(9))
    data = plan.observe(aj.datasets.paper_sample("gamma-3.5"))
    started = time.perf_counter()
    aj.fit(aj.Model(aj.Gamma()), data)
    return {
        "fit": time.perf_counter() - started,
        "compilations": sum("compile" in e for e in events),
    }


def cell() -> dict[str, float]:
    from benchmarks.speed.jobs import thesis

    result = thesis().study(1000, 1000, ("wald", "normal"))
    result.summary(), result.coverage()
    return {}


def first_study(name: str) -> dict[str, float]:
    from benchmarks.speed.jobs import timed, without_scale

    job = without_scale()[name]
    return {"study": timed(lambda: job.bootstrap_study(1))[0]}


def large_study(replications: str, resamples: str, stored: str) -> dict[str, Any]:
    import jax

    import alt_jax as aj
    from benchmarks.speed.jobs import thesis, timed

    methods = ["wald", "normal", "percentile", "student-log", "bca"][: 5 if int(resamples) else 1]
    options = {"resamples": int(resamples), "methods": methods, "seed": 0, "progress": False}
    # Enough to compile on every device.
    thesis().study(256 * jax.local_device_count(), 999, ("wald", "bca"))
    with tempfile.TemporaryDirectory() as folder:
        options |= {"replications": int(replications), "store": folder if int(stored) else None}
        seconds, result = timed(lambda: aj.study(*thesis(), **options))
    return {
        "study": seconds,
        "results": sum(
            x.nbytes for c in result._cells for x in jax.tree.leaves((c.numbers, c.replicates))
        ),
        "devices": f"{jax.local_device_count()} × {jax.local_devices()[0].device_kind}",
    }


def posteriors() -> dict[str, float]:
    from benchmarks.speed.estimators import bayes_study

    bayes_study(10_000).coverage()
    return {}


def on_cores(cores: str) -> dict[str, float]:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: int(cores)])
    from benchmarks.speed.jobs import per_fit, thesis

    thesis().bootstrap_study(10)
    return {
        "fit": statistics.median(
            per_fit(lambda: thesis().bootstrap_study(260 * int(cores))) for _ in range(3)
        )
    }


if __name__ == "__main__":
    found = globals()[sys.argv[1]](*sys.argv[2:])
    print(json.dumps(found | {"bytes": peak_bytes()}))

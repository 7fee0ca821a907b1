"""Jobs that need a new process. Prints a JSON object; the caller times the whole process."""

import json
import os
import statistics
import sys
import time

from benchmarks.memory import peak_bytes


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

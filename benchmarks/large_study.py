"""How a study's time and memory grow with its size, and how a GPU compares with the CPU.

python -m benchmarks.large_study
python -m benchmarks.large_study --fits 200000 --only scaling

Every row is the gamma thesis's cell (n = 40, r = 30, change at 4), in a process of its own. Time
leaves out compilation. Memory is the peak of the process, and needs Linux or macOS.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from typing import Any

from benchmarks.memory import peak_bytes

PARTS = ("scaling", "memory", "devices")
METHODS = ["wald", "normal", "percentile", "student-log", "bca"]


def run_here(replications: int, resamples: int, stored: bool) -> dict[str, Any]:
    # Imported here, so that the parent process takes no GPU memory.
    import jax

    import alt_jax as aj

    def study(replications: int, resamples: int, store: str | None) -> Any:
        return aj.study(
            aj.Model(aj.Gamma()),
            aj.step_stress(40, [4], censoring=aj.TypeII(30)),
            {"shape": 2, "scale_1": math.e, "scale_2": math.sqrt(math.e)},
            replications=replications,
            resamples=resamples,
            methods=METHODS if resamples else ["wald"],
            seed=0,
            store=store,
            progress=False,
        )

    # Enough to compile on every device.
    study(256 * jax.local_device_count(), 999, None)
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        result = study(replications, resamples, folder if stored else None)
        seconds = time.perf_counter() - started
    return {
        "seconds": seconds,
        "peak": peak_bytes() / 1e6,
        "results": sum(x.nbytes for c in result._cells for x in (c.numbers, *c.replicates)) / 1e6,
        "devices": f"{jax.local_device_count()} × {jax.local_devices()[0].device_kind}",
    }


def row(replications: int, resamples: int, stored: bool = False, **environment: str) -> Any:
    size = json.dumps([replications, resamples, stored])
    command = [sys.executable, "-m", "benchmarks.large_study", "--one", size]
    output = subprocess.check_output(command, env=os.environ | environment)
    found = json.loads(output.splitlines()[-1])
    each = 1e6 * found["seconds"] / (replications * (1 + resamples))
    print(
        f"{replications:>12,} {resamples:>10,} {'yes' if stored else 'no':>5} "
        f"{found['seconds']:>8.2f} {each:>8.2f} {found['peak']:>8.0f} {found['results']:>10.1f}  "
        f"{found['devices']}",
        flush=True,
    )
    return found


def scaling(fits: int) -> None:
    for resamples, stored in (999, False), (0, False), (0, True):
        size = max(fits // (10 * (1 + resamples)), 1)
        small, large = row(size, resamples, stored), row(10 * size, resamples, stored)
        print(
            f"  ten times the replications: {large['seconds'] / small['seconds']:.1f} times as "
            f"long, {large['peak'] - small['peak']:.0f} MB more for "
            f"{large['results'] - small['results']:.0f} MB more of results"
        )


def memory(fits: int) -> None:
    for replications in 10, 1:
        row(replications, fits // replications - 1)


def devices(fits: int) -> None:
    size = max(fits // 1000, 1)
    default = row(size, 999)
    if default["devices"].endswith("cpu"):
        print("  JAX finds no GPU, so there is nothing to compare")
    else:
        ratio = row(size, 999, JAX_PLATFORMS="cpu")["seconds"] / default["seconds"]
        print(f"  {default['devices']} is {ratio:.1f} times as fast as the CPU")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--fits", type=int, default=10_000_000, help="in the largest cell")
    parser.add_argument("--only", choices=PARTS)
    parser.add_argument("--one", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.one:
        print(json.dumps(run_here(*json.loads(options.one))))
        return
    if options.fits < 10_000:
        parser.error("--fits must be 10000 or more")
    print("replications  resamples store  seconds µs a fit  peak MB results MB  devices")
    for name, part in zip(PARTS, (scaling, memory, devices), strict=True):
        if options.only in (None, name):
            part(options.fits)


if __name__ == "__main__":
    main()

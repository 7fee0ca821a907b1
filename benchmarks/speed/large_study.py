"""How a study's time and memory grow with its size, and how a GPU compares with the CPU."""

import sys
from collections.abc import Iterator
from typing import Any

from benchmarks.speed.fresh import in_new_process


def _row(replications: int, resamples: int, stored: bool, **environment: str) -> dict[str, Any]:
    sizes = map(str, (replications, resamples, int(stored)))
    found = in_new_process("large_study", *sizes, **environment)
    return {
        "replications": f"{replications:,}",
        "resamples": f"{resamples:,}",
        "stored": "yes" if stored else "no",
        "µs a fit": 1e6 * found["study"] / (replications * (1 + resamples)),
        "peak MB": found["bytes"] / 1e6,
        "results, MB": found["results"] / 1e6,
        "devices": found["devices"],
    }


def large_study(repeats: int) -> Iterator[dict[str, Any]]:
    """Each is run once."""
    for replications, resamples, stored in (1000, 999, False), (10**6, 0, False), (10**6, 0, True):
        yield from (_row(size, resamples, stored) for size in (replications, 10 * replications))
    yield from (_row(size, 10**7 // size - 1, False) for size in (10, 1))


def gpu(repeats: int) -> Iterator[dict[str, Any]]:
    if _row(1, 999, False)["devices"].endswith("cpu"):
        print("Skipped the GPU: JAX finds none.", file=sys.stderr)
        return
    yield _row(10_000, 999, False)
    yield _row(10_000, 999, False, JAX_PLATFORMS="cpu")

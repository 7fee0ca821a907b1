"""How long the `alt-jax` command keeps its user waiting."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from importlib.resources import files
from typing import Any

from benchmarks.speed.jobs import medians, timed

_SCRIPT = "import sys; from alt_jax.cli import main; sys.exit(main())"
_OPTIONS = "--stress celsius --distribution lognormal --link arrhenius --unit C --use 130"
# A user has none of these. Without bytecode, each run would compile the package's source.
_UNSET = ("ALT_JAX_CACHE", "JAX_COMPILATION_CACHE_DIR", "PYTHONDONTWRITEBYTECODE")


def command(repeats: int) -> Iterator[dict[str, Any]]:
    """Each time is a new process's. On Linux the cache is a temporary one, and starts empty."""
    fit = ["fit", str(files("alt_jax.datasets") / "motorettes.csv"), *_OPTIONS.split()]
    environment = {name: x for name, x in os.environ.items() if name not in _UNSET}

    def process(program: str, *words: str, **settings: str) -> float:
        line = [sys.executable, "-c", program, *words]
        return timed(lambda: subprocess.check_output(line, env=environment | settings))[0]

    with tempfile.TemporaryDirectory() as folder:
        environment["XDG_CACHE_HOME"] = folder
        process(_SCRIPT, *fit)
        helping, importing, again, uncached = medians(
            repeats,
            lambda: process(_SCRIPT, "--help"),
            lambda: process("import jax, pandas, scipy.special"),
            lambda: process(_SCRIPT, *fit),
            lambda: process(_SCRIPT, *fit, ALT_JAX_CACHE="0"),
        )
    results = {
        "`alt-jax --help`": f"{helping:.2f} s",
        "`alt-jax fit` on the motorettes, with no cache": f"{uncached:.1f} s",
        "run a second time, over importing jax, pandas and scipy.special": (
            f"{again / importing:.2f} × {importing:.2f} s"
        ),
    }
    return ({"job": job, "measured": result} for job, result in results.items())

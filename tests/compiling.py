"""Most of the suite's time is compilation, so code is optimised only once it has real work."""

import functools
import math
import time

import jax

from alt_jax.engine import in_parts
from alt_jax.engine.compilation import Compiled
from alt_jax.engine.lanes import count_lanes

# Unoptimised code compiles three times as fast and runs twenty times as slowly. This much of a
# chunk takes about as long as is saved.
BREAK_EVEN = 0.2
EVALUATIONS_A_CHUNK = 6 * 2**15  # a search in parts makes a call for each


class Tiered:
    """Stands in for `Compiled`. Large simulations, and other processes, run what users run."""

    promoting = True
    patience = math.inf  # seconds in unoptimised code, after which it is optimised in any case

    def __init__(self, function, *, native, quick, device):
        compiled = functools.partial(Compiled, function, native=native, device=device)
        self._usual, self._work, self._seconds = compiled(quick=quick), 0.0, 0.0
        self._now = self._usual if quick or not native else compiled(quick=True)

    def __getattr__(self, name):
        return getattr(self._now, name)

    def __call__(self, used, chunk):
        width = count_lanes(chunk)
        self._work += used / (EVALUATIONS_A_CHUNK if width == in_parts._WIDTH else width)
        if (self._work > BREAK_EVEN or self._seconds > self.patience) and self.promoting:
            self._now = self._usual
        if self.patience == math.inf:
            return self._now(used, chunk)
        self._now._prepare((used, chunk))
        began = time.perf_counter()
        found = jax.block_until_ready(self._now(used, chunk))
        self._seconds += time.perf_counter() - began
        return found

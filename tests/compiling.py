"""Most of the suite's time is compilation, so code is optimised only once it has real work."""

import functools

from alt_jax.engine.compilation import Compiled
from alt_jax.engine.lanes import count_lanes

# Unoptimised code compiles three times as fast and runs twenty times as slowly. This much of a
# chunk takes about as long as is saved.
BREAK_EVEN = 0.2


class Tiered:
    """Stands in for `Compiled`. Large simulations, and other processes, run what users run."""

    promoting = True

    def __init__(self, function, *, native, quick, device):
        compiled = functools.partial(Compiled, function, native=native, device=device)
        self._usual, self._work = compiled(quick=quick), 0.0
        self._now = self._usual if quick or not native else compiled(quick=True)

    def __getattr__(self, name):
        return getattr(self._now, name)

    def __call__(self, used, chunk):
        self._work += used / count_lanes(chunk)
        if self._work > BREAK_EVEN and self.promoting:
            self._now = self._usual
        return self._now(used, chunk)

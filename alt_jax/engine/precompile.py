"""Compile a pipeline's stages on other cores, while this thread goes on tracing."""

import contextlib
import functools
import itertools
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from alt_jax.engine.chunks import Chunk, Tiling
from alt_jax.engine.lanes import map_lanes
from alt_jax.engine.threads import tasks_at_once
from alt_jax.engine.tiles import Iterative


class _Outline(Chunk):
    """A chunk whose `run` gives only shapes and types, and begins to compile any search.

    The other calls are put in `later`, since to begin with them would hold the searches back.
    """

    def __init__(self, tiling: Tiling, pool: Executor, later: list[Callable[[], None]]) -> None:
        super().__init__(tiling, 1)
        self._pool, self._later = pool, later

    def run(self, function: Callable[..., Any], static: Hashable, *arguments: Any) -> Any:
        if isinstance(function, Iterative) and self.tiling.in_parts:
            return super().run(function, static, *arguments)
        return self._outlined(isinstance(function, Iterative), function, static, *arguments)

    def repeated(self, function: Callable[..., Any], static: Hashable, first: Any) -> Any:
        return functools.partial(self._outlined, True, function, static, first)

    def narrowed(self, width: int, used: int) -> Chunk:
        return _Outline(self.tiling._replace(width=width), self._pool, self._later)

    def _outlined(self, at_once: bool, function: Any, static: Hashable, *arguments: Any) -> Any:
        kernel, padded = self._bound(function, static, arguments)
        found = kernel.outline(np.int32(self.used), padded)
        begin = functools.partial(kernel.compile_on, self._pool, np.int32(self.used), padded)
        if at_once:
            begin()
        else:
            self._later.append(begin)
        # With no device named, these are traced as the arrays that they stand for will be.
        return jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), found)

    def fetch(self, tree: Any) -> Any:
        """Return zeros. They stand for a fit that converged, which is the usual way onward."""
        return map_lanes(lambda x: np.zeros((*x.shape[:-1], self.used), x.dtype), tree)


@contextlib.contextmanager
def compiling_ahead(tiling: Tiling, *pipelines: Callable[[Chunk], Any]) -> Iterator[None]:
    """Compile, in the background, the calls that each `pipeline(chunk)` makes.

    A pipeline is given made-up values, so it must change nothing, and call no user's Python.
    """
    with ThreadPoolExecutor(tasks_at_once()) as pool:
        if tasks_at_once() > 1 and not tiling.accelerated:  # whose chunks have no one width
            later: list[Callable[[], None]] = []
            outline = _Outline(tiling, pool, later)
            now: list[Callable[[], Any]] = [functools.partial(x, outline) for x in pipelines]
            for begin in itertools.chain(now, later):
                # Whatever goes wrong here, the real calls still give the answer or the error.
                with contextlib.suppress(Exception), np.errstate(all="ignore"):
                    begin()
        yield

"""Compile a pipeline's last stage on another core, while its earlier ones compile and run."""

import contextlib
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any, NoReturn

import jax
import numpy as np

from alt_jax.engine import cache
from alt_jax.engine.chunks import Chunk, Tiling
from alt_jax.engine.threads import thread_count


class _NeedsValuesError(Exception):
    """A rehearsal goes no further."""


class _Rehearsal(Chunk):
    """Its results are only shapes and types."""

    def __init__(self, tiling: Tiling) -> None:
        super().__init__(tiling, 1)
        self.compile_last: Callable[[Executor], None] = lambda _: None

    def run(self, function: Callable[..., Any], static: Hashable, *arguments: Any) -> Any:
        kernel, padded = self._bound(function, static, arguments)
        given = np.int32(self.used), padded
        self.compile_last = lambda pool: kernel.compile_on(pool, *given)
        # With no device named, these are traced as the arrays that they stand for will be.
        return jax.tree.map(
            lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), kernel.outline(*given)
        )

    def fetch(self, tree: Any) -> NoReturn:
        raise _NeedsValuesError


@contextlib.contextmanager
def compiling_ahead(tiling: Tiling, pipeline: Callable[[Chunk], Any]) -> Iterator[None]:
    """Meanwhile, compile the last call that `pipeline(chunk)` makes before it fetches anything."""
    chunk = _Rehearsal(tiling)
    with ThreadPoolExecutor(1) as pool:
        # A cache spares the tracing too, and an accelerator's chunk has no one width.
        if thread_count() > 1 and not (cache.is_on() or tiling.accelerated):
            # Whatever goes wrong here, the real calls still give the answer or the error.
            with contextlib.suppress(Exception):
                with contextlib.suppress(_NeedsValuesError):
                    pipeline(chunk)
                chunk.compile_last(pool)
        yield

"""Python's collector of cycles is paused only for a while, and left as it was found."""

import gc

import numpy as np
import pytest

from alt_jax.engine.compilation import Compiled
from alt_jax.engine.devices import cpu
from alt_jax.engine.garbage import collection_paused


@pytest.mark.parametrize("was_on", [True, False])
def test_it_is_as_before_after_a_trace_that_raised(was_on):
    during = []

    def faulty(x):
        during.append(gc.isenabled())
        raise KeyError

    (gc.enable if was_on else gc.disable)()
    try:
        with pytest.raises(KeyError):
            Compiled(faulty, native=True, quick=True, device=cpu())(np.ones(2))
        assert not any(during) and during and gc.isenabled() == was_on
    finally:
        gc.enable()


def test_pauses_may_end_in_any_order():
    first, second = collection_paused(), collection_paused()
    first.__enter__(), second.__enter__()
    first.__exit__(None, None, None)
    assert not gc.isenabled()
    second.__exit__(None, None, None)
    assert gc.isenabled()

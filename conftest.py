import os

import jax
import pytest
from matplotlib import pyplot

import alt_jax.public  # noqa: F401  (before pytest imports the modules one by one, for doctests)

pyplot.switch_backend("agg")
os.environ["ALT_JAX_CACHE"] = "0"  # no test may touch the user's own cache folder


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def compilations():
    """A list that grows by one with each XLA compilation."""
    events = []

    def listen(event, duration, **_):
        if event.endswith("backend_compile_duration"):
            events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield events
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture(autouse=True)
def no_open_figures():
    yield
    pyplot.close("all")

import gc
import os
import time

import jax
import pytest
from matplotlib import pyplot

import alt_jax.public  # noqa: F401  (before pytest imports the modules one by one, for doctests)
from alt_jax.engine import chunks
from tests.compiling import Tiered

pyplot.switch_backend("agg")
os.environ["ALT_JAX_CACHE"] = "0"  # no test may touch the user's own cache folder
if not os.environ.get("ALT_JAX_FULL"):
    chunks.Compiled = Tiered
gc.set_threshold(200_000)  # traces are many small objects that live long


def pytest_runtest_setup(item):
    """Skip slow tests after the time, in seconds since 1970, that `.ci/run` allows for them."""
    late = time.time() > float(os.environ.get("ALT_JAX_SLOW_UNTIL", "inf"))
    if late and item.get_closest_marker("slow"):
        pytest.skip("the time for slow tests has run out")


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def compilations(monkeypatch):
    """A list that grows by one with each XLA compilation."""
    monkeypatch.setattr(Tiered, "promoting", False)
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

"""A wait for the compiler is announced to a user who is watching, and to nobody else."""

import sys
import threading

import pytest

from alt_jax.engine import waiting


@pytest.fixture
def timers(monkeypatch):
    """The timers that were set. None runs, and each compilation takes 1.5 s by a false clock."""
    made, clock = [], iter(x * 1.5 for x in range(100))

    class Timer(threading.Timer):
        def start(self):
            made.append(self)

    monkeypatch.setattr(waiting.threading, "Timer", Timer)
    monkeypatch.setattr(waiting, "time", type("Clock", (), {"monotonic": lambda: next(clock)}))
    monkeypatch.delenv("JPY_PARENT_PID", raising=False)
    return made


@pytest.mark.parametrize(("lasting", "words"), [(True, "later runs"), (False, "in each process")])
@pytest.mark.parametrize("place", ["terminal", "notebook"])
def test_short_compilations_add_up_to_one_notice(
    timers, monkeypatch, capsys, place, lasting, words
):
    if place == "terminal":
        monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    else:
        monkeypatch.setenv("JPY_PARENT_PID", "1")
    wait = waiting._Wait()
    for _ in range(3):
        with wait.compiling(lasting):
            if timers[-1].interval < 1.5:
                timers[-1].function(*timers[-1].args)
    assert [timer.interval for timer in timers] == [2, 0.5, -1]
    assert all(timer.finished.is_set() for timer in timers)
    [notice] = capsys.readouterr().err.splitlines()
    assert "compiling" in notice and "once" in notice and words in notice


def test_a_log_file_gets_no_notice(timers, capsys):
    with waiting._Wait().compiling(True):
        pass
    assert not timers and not capsys.readouterr().err

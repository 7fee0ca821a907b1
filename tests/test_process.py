"""What a long-running program meets: forks, full disks and a container's limits."""

import errno
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from alt_jax import writing
from alt_jax.engine import threads

FORKING = """
import os, sys, warnings
import alt_jax as aj

def child():
    if not os.fork():
        try:
            print(aj.Exponential().log_survival(1.0, scale=2.0), flush=True)
        except aj.InputError as error:
            print(error, flush=True)
        os._exit(0)
    os.wait()

warnings.simplefilter("ignore")
aj.Exponential
child()
aj.Exponential().log_survival(1.0, scale=2.0)
child()
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_fork_computes_until_jax_has_started_and_is_then_told_to_spawn():
    run = subprocess.run(
        [sys.executable, "-c", FORKING], capture_output=True, text=True, timeout=120
    )
    before, after = run.stdout.splitlines()
    assert float(before) == -0.5
    assert "get_context('spawn')" in after


def test_a_full_disk_leaves_the_earlier_file_whole(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (path := tmp_path / "table.csv").write_text("earlier")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*table\.csv"):
        writing.replace(path, b"later")
    assert [x.read_text() for x in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_a_file_that_is_replaced_keeps_its_link_and_its_mode(tmp_path):
    (path := tmp_path / "table.csv").touch(0o600)
    (link := tmp_path / "latest.csv").symlink_to(path)
    writing.replace(link, b"later")
    assert (link.is_symlink(), path.read_text(), path.stat().st_mode & 0o777) == (
        True,
        "later",
        0o600,
    )


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "250000 100000\n"}, 3),
        ({"cpu.max": "max 100000\n"}, 64),
        ({"cpu/cpu.cfs_quota_us": "50000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 64),
        ({}, 64),
    ],
)
def test_a_containers_quota_limits_the_threads(files, cores, tmp_path, monkeypatch):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.delenv("ALT_JAX_THREADS", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(threads, "_CONTROL_GROUP", tmp_path)
    assert threads.tasks_at_once() == cores


def test_a_task_that_outlasts_the_wait_still_ends(monkeypatch):
    monkeypatch.setattr(threads, "_WAIT", 0.001)
    with ThreadPoolExecutor(1) as pool:
        found = threads.completed(
            lambda x: pool.submit(threading.Event().wait, x), [0.05], lambda: 1
        )
        assert list(found) == [(0.05, False)]

import errno
import hashlib
import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import alt_jax as aj
from alt_jax.engine import threads
from alt_jax.serialise import describe, rebuild
from alt_jax.studies.running import scenario
from alt_jax.studies.storage import store
from tests.studies.common import (
    TRUTH,
    assert_same,
    exponential_estimates,
    own_exponential,
    plans,
    run,
)

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def expected():
    return run()


@pytest.fixture
def computed(monkeypatch):
    """The replicates that this process computes."""
    numbers, compute = [], scenario.Scenario.run

    def counted(self, replicates):
        numbers.extend(replicates)
        return compute(self, replicates)

    monkeypatch.setattr(scenario.Scenario, "run", counted)
    return numbers


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def finished(folder):
    return aj.load_study(folder).scenarios().finished.sum()


def test_a_finished_study_is_only_read(tmp_path, expected, computed):
    assert_same(run(store=tmp_path), expected)
    before = contents(tmp_path)
    assert_same(run(store=str(tmp_path)), expected)
    assert_same(aj.load_study(tmp_path), expected)
    assert len(computed) == 600
    assert contents(tmp_path) == before
    (note,) = tmp_path.glob("runs/*")
    assert json.loads(note.read_text())["versions"]["alt-jax"] == aj.__version__


def test_more_replications_and_scenarios_at_another_chunk_size(
    tmp_path, expected, computed, monkeypatch
):
    run(store=tmp_path, plan=plans(8), replications=70)
    monkeypatch.setattr(scenario, "MOST_SOURCES", 47)
    assert_same(run(store=tmp_path), expected)
    assert len(computed) == 600
    fewer = run(store=tmp_path, plan=plans(8), replications=100)
    assert len(computed) == 600
    assert_same(fewer, run(plan=plans(8), replications=100))
    assert_same(aj.load_study(tmp_path), expected)


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_killed_run_resumes(tmp_path, expected, computed):
    program = """
import os, signal, sys
from tests.studies.common import run

replace, chunks = os.replace, []

def die_before_the_third_chunk_is_in_place(source, path):
    chunks.append(path)
    if len(chunks) == 3:
        os.kill(os.getpid(), signal.SIGKILL)
    replace(source, path)

os.replace = die_before_the_third_chunk_is_in_place
run(store=sys.argv[1])
"""
    assert subprocess.run([sys.executable, "-c", program, tmp_path], cwd=ROOT).returncode == -9
    kept = finished(tmp_path)
    assert 0 < kept < 600
    assert f"{kept} of 600" in repr(aj.load_study(tmp_path))
    part = aj.load_study(tmp_path).estimates()
    both = part.merge(expected.estimates(), on=["scenario", "replicate", "target"])
    assert_allclose(both.estimate_x, both.estimate_y, rtol=1e-9)
    assert_same(run(store=tmp_path), expected)
    assert len(computed) == 600 - kept


@pytest.mark.skipif(os.name != "posix", reason="needs pthread_kill")
def test_ctrl_c_stores_the_tasks_that_were_running(tmp_path, expected, computed, monkeypatch):
    compute, stopping = scenario.Scenario.run, threading.Event()

    class Pool(ThreadPoolExecutor):
        def shutdown(self, **options):
            stopping.set()
            super().shutdown(**options)

    def interrupted(self, replicates):
        chunk = compute(self, replicates)
        if not stopping.is_set():
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            stopping.wait()
        return chunk

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setenv("ALT_JAX_THREADS", "1")
        patch.setattr(threads, "ThreadPoolExecutor", Pool)
        patch.setattr(scenario.Scenario, "run", interrupted)
        run(store=tmp_path)
    signal.signal(signal.SIGINT, handler)
    assert 0 < finished(tmp_path) == len(computed) < 600
    assert_same(run(store=tmp_path), expected)
    assert len(computed) == 600


FULL = OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize(
    ("error", "files"), [(KeyboardInterrupt(), 6), *((FULL, k) for k in (0, 1, 2, 3, 4, 7))]
)
def test_a_full_disk_or_ctrl_c_loses_nothing(tmp_path, expected, monkeypatch, error, files):
    calls = itertools.count()

    def sync(_):
        if next(calls) >= files:
            raise error

    with monkeypatch.context() as patch, pytest.raises(type(error)) as caught:
        patch.setattr(os, "fsync", sync)
        run(store=tmp_path)
    if error is FULL:
        assert caught.value.errno == errno.ENOSPC
        assert "Free some space and repeat" in str(caught.value)
    # The first four files are the records of the study, two scenarios and the run.
    assert len(list(tmp_path.rglob("*.npz"))) == max(files - 4, 0)
    assert not list(tmp_path.rglob(".partial*"))
    if files:
        assert (aj.load_study(tmp_path).wide().size > 0) == (files > 1)
        assert (finished(tmp_path) > 0) == (files > 4)
    assert_same(run(store=tmp_path), expected)


@pytest.mark.parametrize("damage", ["flip", "truncate", "misplace"])
def test_a_damaged_chunk_is_noticed_and_recomputed(tmp_path, expected, computed, damage):
    run(store=tmp_path)
    chunk, other = tmp_path.glob("scenarios/*/0000000000-*")
    content = bytearray(chunk.read_bytes())
    content[len(content) // 2] ^= 1
    chunk.write_bytes(content if damage == "flip" else content[:100])
    if damage == "misplace":
        chunk.unlink()
        shutil.copy(other, chunk.parent)
    with pytest.warns(UserWarning, match="damaged and is left out"):
        lost = 600 - finished(tmp_path)
    with pytest.warns(UserWarning, match="damaged"):
        assert_same(run(store=tmp_path), expected)
    assert len(computed) - 600 == lost > 0
    assert_same(aj.load_study(tmp_path), expected)


@pytest.mark.parametrize("digit", [0, 11])
def test_a_wrong_digit_in_a_chunks_name_is_damage(tmp_path, digit):
    run(store=tmp_path)
    chunk = next(tmp_path.glob("scenarios/*/0000000000-*"))
    chunk.rename(chunk.with_name(f"{chunk.name[:digit]}9{chunk.name[digit + 1 :]}"))
    with pytest.warns(UserWarning, match="damaged and is left out"):
        assert 0 < finished(tmp_path) < 600


@pytest.mark.parametrize("links", [True, False])
def test_two_runs_on_one_folder(tmp_path, expected, monkeypatch, links):
    def no_link(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    if not links:
        monkeypatch.setattr(os, "link", no_link)
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda n: run(store=tmp_path, replications=n), [300, 170, 300]))
    for result in results[0], results[2], aj.load_study(tmp_path):
        assert_same(result, expected)


def test_of_two_studies_that_start_together_one_is_refused(tmp_path, monkeypatch):
    link = os.link

    def after_the_other_study(*paths):
        monkeypatch.setattr(os, "link", link)
        run(store=tmp_path, seed=1, replications=5)
        link(*paths)

    monkeypatch.setattr(os, "link", after_the_other_study)
    with pytest.raises(aj.InputError, match="seed is 1 there and 0 here"):
        run(store=tmp_path)
    assert_same(aj.load_study(tmp_path), run(seed=1, replications=5))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1, "resamples": 59}, "seed is 0 there and 1 here; resamples is 39 there and 59"),
        ({"levels": [0.9]}, r"levels is \(0.9, 0.95\) there and \(0.9\) here"),
        ({"methods": ["wald", "normal", "bca"]}, r"methods\[1\] is student-log there and normal"),
        ({"fixed": {"scale_1": 3}, "targets": ["scale_1", "scale_2"]}, "fixed.scale_1 is None"),
        ({"truth": TRUTH | {"scale_2": 1.000001}}, "'n=6, change=1': truth.scale_2 is 1 there"),
        (
            {"plan": plans(7) | {"n=8, change=1": aj.step_stress(8, [2])}},
            r"plan.groups\[0\].stress.change_times\[0\] is 1 there and 2 here",
        ),
    ],
)
def test_another_study_is_refused_untouched(tmp_path, change, message):
    run(store=tmp_path, replications=5)
    before = contents(tmp_path)
    with pytest.raises(aj.InputError, match=message):
        run(store=tmp_path, **change)
    assert contents(tmp_path) == before


def test_other_folders_are_refused_untouched(tmp_path):
    notes = tmp_path / "notes.txt"
    notes.write_text("mine")
    for path, message in (tmp_path, "such as 'notes.txt'"), (notes, "is a file"), (True, "path of"):
        with pytest.raises(aj.InputError, match=message):
            run(store=path)
    with pytest.raises(aj.InputError, match=r"has no study\.json"):
        aj.load_study(tmp_path)
    assert contents(tmp_path) == {notes: b"mine"}


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("study.json", '"version": 1', '"version": 4', "format 4.*Upgrade"),
        ("study.json", "alt_jax study", "survey", "not alt_jax's"),
        ("study.json", '"seed": 0', '"seed": 1', "damaged or was edited"),
        ("study.json", "}", "", "damaged or was edited"),
        ("scenarios/*/scenario.json", "3.0", "4.0", "damaged.*compute that scenario again"),
    ],
)
def test_changed_records_are_refused(tmp_path, file, old, new, message):
    run(store=tmp_path, replications=5)
    path = next(tmp_path.glob(file))
    path.write_text(path.read_text().replace(old, new))
    for call in aj.load_study, lambda folder: run(store=folder):
        with pytest.raises(aj.InputError, match=message):
            call(tmp_path)


def test_names_never_become_paths(tmp_path):
    names = ["../outside", "a/b", "A/B", "nul\0", "θ" * 400]
    folder = tmp_path / "deep" / "store"
    result = run(plan=dict.fromkeys(names, aj.step_stress(8, [1])), replications=5, store=folder)
    assert_same(aj.load_study(folder), result)
    assert os.listdir(folder.parent) == ["store"]
    assert [len(name) for name in os.listdir(folder / "scenarios")] == [32] * len(names)


def test_statuses_are_read_by_name(tmp_path, expected, monkeypatch):
    run(store=tmp_path)
    with monkeypatch.context() as patch:
        for module in store, aj.studies.reporting.by_replicate:
            patch.setattr(module, "STATUSES", module.STATUSES[::-1])
        found = aj.load_study(tmp_path).statuses().set_index(["scenario", "status"]).sort_index()
    assert found.equals(expected.statuses().set_index(["scenario", "status"]).sort_index())


@pytest.mark.parametrize(
    "value",
    [
        aj.Model(aj.Weibull(), [aj.InversePower(), aj.Eyring("C")]),
        aj.Model(aj.Lindley(), aj.Peck("K")),
        aj.step_stress(9, [1], [(1, 2), (3, 4)], aj.ProgressiveTypeI([1, 2], fractions=[0.5])),
        aj.Plan([aj.Group(3, aj.Cyclic(aj.Ramp(1, 2), 5), aj.HybridTypeII(4, 2))]),
        aj.constant_stress(3, None, [aj.Inspections([1]), aj.ProgressiveTypeII([1, 0]), None]),
    ],
)
def test_models_and_plans_come_back_from_json(value):
    assert rebuild(json.loads(json.dumps(describe(value)))) == value


# The folder below was written in format 1 and is never to be written again.
STORED = ROOT / "tests" / "data" / "stored_study_v1"


def stored_call(folder, **changes):
    targets = {"median": aj.Quantile(0.5, 1), "ratio": lambda p: p["scale_1"] / p["scale_2"]}
    arguments = {"fit_model": own_exponential(), "targets": targets, "replications": 12}
    return run(store=folder, **arguments | changes)


def test_format_1_opens_and_its_samples_can_be_drawn_again():
    result = aj.load_study(STORED)
    assert repr(result).startswith("Study(2 scenario(s), 24 replicates)\nMonte Carlo error")
    assert (result.seed, result.resamples, result.levels) == (0, 39, (0.9, 0.95))
    assert result.scenarios().n.tolist() == [6, 8]
    assert_allclose(result.summary().truth, [3 * np.log(2), 3] * 2)
    assert set(result.statuses().status) == {"converged", "no failure at a level"}
    for (name, k), rows in result.estimates().groupby(["scenario", "replicate"]):
        first, second = exponential_estimates(result.data(k, name))
        assert_allclose(rows.estimate, [first * np.log(2), first / second], rtol=1e-6)


def test_format_1_is_as_documented():
    intervals = aj.load_study(STORED).intervals().query("method == 'bca' and level == 0.9")
    (file, _) = sorted(STORED.glob("scenarios/*/scenario.json"))
    record = json.loads(file.read_text())
    checksum = record.pop("checksum")
    canonical = json.dumps(record, sort_keys=True, separators=(",", ":"))
    assert hashlib.sha256(canonical.encode()).hexdigest()[:32] == checksum
    assert hashlib.sha256(record["name"].encode()).hexdigest()[:32] == file.parent.name
    (chunk,) = file.parent.glob("*.npz")
    digest = hashlib.sha256(chunk.read_bytes()).hexdigest()[:32]
    assert chunk.name == f"0000000000-0000000012-{digest}.npz"
    rows = intervals[(intervals.scenario == record["name"]) & (intervals.target == "ratio")]
    with np.load(chunk, allow_pickle=False) as arrays:
        assert arrays["scenario"] == checksum
        assert_allclose(arrays["ends"][2, 0, 1].T, rows[["lower", "upper"]])


def test_format_1_resumes_despite_rounding_and_rewritten_functions(tmp_path, computed):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    targets = {
        "median": aj.Quantile(0.5, 1.0),
        "ratio": lambda q: jnp.exp(jnp.log(q["scale_1"]) - jnp.log(q["scale_2"])),
    }
    truth = {"scale_2": 1, "scale_1": np.nextafter(3, 4)}
    result = stored_call(tmp_path, targets=targets, truth=truth, replications=15)
    assert sorted(computed) == [12, 12, 13, 13, 14, 14]
    old = result.estimates().query("replicate < 12").estimate
    assert_allclose(old, aj.load_study(STORED).estimates().estimate)


def test_changed_functions_are_refused(tmp_path):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    # The same at the truth, where scale_2 is 1.
    targets = {"median": aj.Quantile(0.5, 1), "ratio": lambda p: p["scale_1"] * p["scale_2"]}
    with pytest.raises(aj.InputError, match=r"fit_model\.log_survival gives.*targets\.ratio gives"):
        stored_call(tmp_path, fit_model=own_exponential(1.00001), targets=targets)


def test_a_change_to_the_same_object_is_refused(tmp_path):
    class Paced(aj.Distribution):
        parameters = ("scale",)

        def log_survival(self, time, scale):
            return -self.pace * time / scale

    family, weights, cap = Paced(), np.ones(1000), [100.0]
    family.pace = 1.0
    targets = {"x": lambda p: jnp.minimum((weights * p["scale_1"]).mean(), cap[0])}
    call = {"model": aj.Model(family), "targets": targets, "resamples": 0, "methods": ["wald"]}
    result = run(store=tmp_path, **call)
    before = result.data(0, "n=6, change=1").time
    # The cap shows only far from the truth, where scale_1 is 3.
    for place, key, value in (vars(family), "pace", 2.0), (weights, 500, 9.0), (cap, 0, 10.0):
        old, place[key] = place[key], value
        with pytest.raises(aj.InputError, match="gives other values"):
            run(store=tmp_path, **call)
        assert_allclose(result.data(0, "n=6, change=1").time, before)
        place[key] = old
    assert_same(run(store=tmp_path, **call), result)


def test_a_users_distribution_is_not_rebuilt():
    with pytest.raises(aj.InputError, match="your own Memoryless, whose code is not stored"):
        rebuild(describe(own_exponential()))


def test_fixed_as_a_series_is_the_same_study_as_the_dict(tmp_path, computed):
    fixed, small = {"scale_1": 3.0}, {"replications": 20, "resamples": 0, "methods": ["wald"]}
    first = run(fixed=pd.Series(fixed), store=tmp_path, **small)
    computed.clear()
    assert_same(run(fixed=fixed, store=tmp_path, **small), first)
    assert not computed

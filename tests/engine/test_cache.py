"""The cache of compiled code saves time, and whatever is wrong with it costs nothing else."""

import os
import stat
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import platformdirs
import pytest
from jax.experimental.compilation_cache import compilation_cache

import alt_jax as aj
from alt_jax.engine import cache, devices
from alt_jax.engine.tracing import NUMBER, Traced

posix = pytest.mark.skipif(not hasattr(os, "geteuid"), reason="needs owners and modes")
JAX_FOLDER = "jax_compilation_cache_dir"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Our cache is on and empty, and JAX's is off."""
    monkeypatch.setenv("ALT_JAX_CACHE", "1")
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda name, **_: tmp_path / name)
    before = jax.config.values[JAX_FOLDER]
    jax.config.update(JAX_FOLDER, None)
    compilation_cache.reset_cache()
    cache._surroundings.cache_clear()
    yield tmp_path / "alt-jax"
    cache._surroundings.cache_clear()
    jax.config.update(JAX_FOLDER, before)
    compilation_cache.reset_cache()


def compiles(factor=2, size=3, recipe=None):
    """Whether a product had to be compiled. Either way, it must be right."""
    built, ones = [], np.ones(size, np.float32)

    def build(arguments):
        built.append(True)
        return jax.jit(lambda x: factor * x).lower(*arguments).compile()

    executable = cache.cached(build, (factor, recipe), (ones,), devices.cpu())
    np.testing.assert_array_equal(executable(ones), factor * ones)
    return bool(built)


def test_code_is_found_by_its_recipe_and_shapes():
    calls = [{}, {"factor": 3}, {"size": 4}, {"recipe": aj.Weibull()}, {"recipe": aj.Gamma()}]
    assert all(compiles(**call) for call in calls)
    assert not any(compiles(**call) for call in calls)


def test_a_users_code_is_never_kept(folder):
    class Mine(aj.Weibull):
        pass

    for recipe in (Mine(), aj.Threshold(Mine()), lambda x: x, Traced(lambda x: x, NUMBER)):
        assert compiles(recipe=recipe)
    assert not folder.exists()


@pytest.mark.parametrize("library", [cache.jax, cache.jaxlib, cache.np, cache.scipy])
def test_another_version_has_its_own_code(monkeypatch, library):
    compiles()
    cache._surroundings.cache_clear()
    monkeypatch.setattr(library, "__version__", "99")
    assert compiles() and not compiles()


def test_another_processor_has_its_own_code(monkeypatch):
    def compiles_on(description):
        cache._surroundings.cache_clear()
        monkeypatch.setattr(Path, "read_text", lambda _: description)
        return compiles()

    assert compiles_on("cpu MHz: 2000\nflags: sse2 avx2")
    assert not compiles_on("cpu MHz: 3000\nflags: sse2 avx2")
    assert compiles_on("cpu MHz: 3000\nflags: sse2")


def test_an_edit_of_our_source_has_its_own_code(monkeypatch, tmp_path):
    source = tmp_path / "package" / "engine" / "cache.py"
    source.parent.mkdir(parents=True)
    monkeypatch.setattr(cache, "__file__", str(source))

    def compiles_from(text, imported=np.inf):
        cache._surroundings.cache_clear()
        source.write_text(text)
        monkeypatch.setattr(cache, "_IMPORTED", imported)
        return compiles()

    assert compiles_from("one") and not compiles_from("one") and compiles_from("two")
    assert compiles_from("one", imported=0)  # the files have changed under a running process


@pytest.mark.parametrize(
    "damage", [lambda x: b"", lambda x: x[: len(x) // 2], lambda x: x[:-99] + bytes(99)]
)
def test_a_damaged_entry_is_replaced(folder, damage):
    compiles()
    [entry] = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert compiles() and not compiles()


def test_an_entry_under_another_name_is_not_used(folder):
    compiles(2)
    [double] = folder.iterdir()
    compiles(3)
    [triple] = set(folder.iterdir()) - {double}
    double.replace(triple)
    assert compiles(3)


@posix
def test_it_is_private(folder):
    compiles()
    [entry] = folder.iterdir()
    assert [stat.S_IMODE(path.stat().st_mode) for path in (folder, entry)] == [0o700, 0o600]
    entry.chmod(0o660)
    assert compiles() and not compiles()
    folder.chmod(0o770)
    assert compiles() and compiles(3)
    assert list(folder.iterdir()) == [entry]


@posix
def test_another_users_folder_is_neither_read_nor_written(folder, monkeypatch):
    compiles()
    monkeypatch.setattr(os, "geteuid", lambda: folder.stat().st_uid + 1)
    assert compiles() and compiles(3)
    assert len(list(folder.iterdir())) == 1


def test_a_folder_that_cannot_be_made_or_written(folder, monkeypatch):
    def full(*_, **__):
        raise OSError("No space left on device")

    folder.write_text("a file")
    assert compiles() and compiles()
    folder.unlink()
    monkeypatch.setattr(cache.tempfile, "NamedTemporaryFile", full)
    assert compiles() and compiles()


def test_the_entries_used_longest_ago_make_room_and_other_files_stay(folder, monkeypatch):
    compiles(2), compiles(3)
    size = max(path.stat().st_size for path in folder.iterdir())
    monkeypatch.setattr(cache, "_MOST_BYTES", int(2.5 * size))
    for name in ("notes.txt", "unfinished-abc"):
        (folder / name).write_bytes(bytes(size))
    for path in folder.iterdir():
        os.utime(path, (1, 1) if len(path.name) < 64 else (2, 2))
    assert not compiles(2) and compiles(4)
    assert {path.name for path in folder.iterdir() if len(path.name) < 64} == {"notes.txt"}
    assert not compiles(2) and not compiles(4) and compiles(3)


@pytest.mark.parametrize(
    ("setting", "in_python", "in_command"), [("", 0, 1), ("0", 0, 0), ("1", 1, 1)]
)
def test_the_setting(monkeypatch, setting, in_python, in_command):
    monkeypatch.setenv("ALT_JAX_CACHE", setting)
    with cache.on_by_default():
        assert [compiles(2), compiles(2)] == [True, not in_command]
    assert [compiles(3), compiles(3)] == [True, not in_python]


def test_an_unknown_setting_is_refused(monkeypatch):
    monkeypatch.setenv("ALT_JAX_CACHE", "off")
    with pytest.raises(aj.InputError, match="ALT_JAX_CACHE is 'off'"):
        compiles()


def test_it_leaves_the_work_to_jaxs_own_cache(folder, tmp_path):
    """What that one has loaded cannot be saved again whole."""
    jax.config.update(JAX_FOLDER, str(tmp_path / "jax"))
    assert compiles() and not folder.exists()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the folder cannot be moved")
def test_a_second_command_compiles_nothing_and_prints_the_same(tmp_path):
    program = """
import jax, sys
from alt_jax.cli import main
events = []
jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
main(["fit", sys.argv[1], "--distribution", "exponential", "--quantile", "0.1"])
print(any(name.endswith("backend_compile_duration") for name in events))
"""
    (tmp_path / "few.csv").write_text("time\n1\n2\n6\n")
    unset = ("ALT_JAX_CACHE", JAX_FOLDER.upper())
    environment = {name: x for name, x in os.environ.items() if name not in unset}
    environment |= {"XDG_CACHE_HOME": str(tmp_path), "JAX_PLATFORMS": "cpu"}
    command = [sys.executable, "-c", program, tmp_path / "few.csv"]
    first, second = (subprocess.check_output(command, env=environment, text=True) for _ in range(2))
    assert "B10" in first and first.endswith("True\n")
    assert second == first.replace("True\n", "False\n")
    assert list((tmp_path / "alt-jax").iterdir())

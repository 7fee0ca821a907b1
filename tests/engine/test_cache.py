"""The cache of compiled code saves time, and whatever is wrong with it costs nothing else."""

import os
import stat
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import platformdirs
import pytest
from jax import lax
from jax.experimental.compilation_cache import compilation_cache
from jax.extend.core import Primitive
from jax.scipy import special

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
    ones = np.ones(size, np.float32)
    entry = cache.Entry((factor, recipe), (ones,), devices.cpu())
    if (found := entry.load()) is None:
        entry.store(jax.jit(lambda x: factor * x).lower(ones).compile())
    else:
        np.testing.assert_array_equal(found(ones), factor * ones)
    return found is None


def test_code_is_found_by_its_recipe_and_shapes():
    calls = [{}, {"factor": 3}, {"size": 4}, {"recipe": aj.Weibull()}, {"recipe": aj.Gamma()}]
    assert all(compiles(**call) for call in calls)
    assert not any(compiles(**call) for call in calls)


def test_code_that_no_trace_shows_is_never_kept(folder):
    class Mine(aj.Weibull):
        pass

    own_operation = Primitive("sin")
    own_operation.def_abstract_eval(lambda x: x)
    backwards = jax.custom_vjp(jnp.sin)
    backwards.defvjp(lambda x: (jnp.sin(x), x), lambda x, slope: (x * slope,))
    hidden = own_operation.bind, backwards, lambda x: jax.pure_callback(np.sin, NUMBER, x)
    for recipe in (Mine(), aj.Threshold(Mine()), lambda x: x, *(Traced(f, NUMBER) for f in hidden)):
        assert compiles(recipe=recipe) and compiles(recipe=recipe)
    assert not folder.exists()


POWER = 2.0


def with_rules(first, second):
    """The identity, but with rules that multiply its first and its second derivative."""

    @jax.custom_jvp
    def slope(x):
        return first * x

    @jax.custom_jvp
    def function(x):
        return x

    slope.defjvp(lambda x, move: (slope(*x), second * move[0]))
    function.defjvp(lambda x, move: (function(*x), slope(*x) * move[0]))
    return function


def root_with_slope(slope, x):
    """The identity, but solved from an equation that shows only in the derivative."""
    return lax.custom_root(
        lambda y: y - slope * x, x, lambda _, y: y, lambda f, y: y / f(y * 0 + 1)
    )


def test_a_users_function_is_found_by_what_it_computes(monkeypatch):
    table = np.ones(5000)

    def versions():
        yield from (lambda x, c=c: c * x for c in (0.1, np.nextafter(0.1, 1), 0.0, -0.0))
        yield from (lambda x, f=f: f(x) for f in (jnp.sin, jnp.cos, special.log_ndtr))
        for value in 1.0, 2.0:
            table[2500] = value
            monkeypatch.setitem(globals(), "POWER", value + 0.5)
            yield lambda x: jnp.interp(x, np.arange(5000.0), table)
            yield jax.jit(lambda x: (table * x).sum())
            yield lambda x: x**POWER
            yield lambda x: lax.scan(lambda y, _: (y**POWER, None), x, length=3)[0]
        yield from (lambda x, k=k: x * jax.random.gamma(jax.random.key(k), 2.0) for k in (0, 1))
        yield from (lambda x, c=c: root_with_slope(c, x) for c in (2.0, 3.0))
        yield from (with_rules(*factors) for factors in ((1, 1), (2, 1), (1, 2)))

    for is_new in True, False:
        for function in versions():
            assert compiles(recipe=Traced(function, NUMBER)) == is_new


def test_a_rule_for_the_derivative_counts_also_beside_whole_numbers():
    def traced(first):
        return Traced(lambda x, n: n * with_rules(first, 1)(x), NUMBER, np.int32(1))

    assert [compiles(recipe=traced(first)) for first in (1, 2, 1)] == [True, True, False]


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


@pytest.mark.parametrize(("setting", "on"), [("", True), ("0", False), ("1", True)])
def test_the_setting(monkeypatch, folder, setting, on):
    monkeypatch.setenv("ALT_JAX_CACHE", setting)
    assert [compiles(), compiles(), folder.exists()] == [True, not on, on]


def test_an_unknown_setting_is_refused(monkeypatch):
    monkeypatch.setenv("ALT_JAX_CACHE", "off")
    with pytest.raises(aj.InputError, match="ALT_JAX_CACHE is 'off'"):
        compiles()


def test_it_leaves_the_work_to_jaxs_own_cache(folder, tmp_path):
    """What that one has loaded cannot be saved again whole."""
    jax.config.update(JAX_FOLDER, str(tmp_path / "jax"))
    assert compiles() and not folder.exists()


def run_alone(program, folder, *arguments):
    """What a program prints in a process of its own, with no setting, and whether it compiled."""
    counted = f"""
import jax, sys
events = []
jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
{program}
print(any(name.endswith("backend_compile_duration") for name in events))
"""
    unset = ("ALT_JAX_CACHE", JAX_FOLDER.upper())
    environment = {name: x for name, x in os.environ.items() if name not in unset}
    environment |= {"XDG_CACHE_HOME": str(folder), "JAX_PLATFORMS": "cpu"}
    command = [sys.executable, "-c", counted, *map(str, arguments)]
    *lines, compiled = subprocess.check_output(command, env=environment, text=True).splitlines()
    return lines, compiled == "True"


linux = pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the folder cannot be moved")


@linux
@pytest.mark.slow
def test_a_second_command_compiles_nothing_and_prints_the_same(tmp_path):
    program = """
from alt_jax.cli import main
main(["fit", sys.argv[1], "--distribution", "exponential", "--quantile", "0.1"])
"""
    (tmp_path / "few.csv").write_text("time\n1\n2\n6\n")
    first, second = (run_alone(program, tmp_path, tmp_path / "few.csv") for _ in range(2))
    assert "B10" in "".join(first[0]) and first[1]
    assert second == (first[0], False)


USERS_CODE = """
import collections, numpy as np, jax.numpy as jnp, alt_jax as aj
FACTOR, Waits = float(sys.argv[1]), collections.namedtuple("Waits", "time")

class Family(aj.Distribution):
    parameters = ("scale",)
    def log_survival(self, time, scale):
        return -FACTOR * time / scale

class Custom(aj.CustomModel):
    parameters = ("scale",)
    def log_likelihood(self, params, sample):
        return -jnp.sum(jnp.log(params["scale"]) + FACTOR * sample.time / params["scale"])

time = np.array([1.0, 2.0, 6.0])
fit = aj.fit(aj.Model(Family()), aj.Data(time))
print(fit.params["scale"])
print(aj.fit(Custom(), Waits(time)).params["scale"])
print(fit.intervals("wald", targets={"it": lambda p: p["scale"] / FACTOR}).estimate["it"])
"""


@linux
def test_users_code_is_kept_between_processes_until_it_changes(tmp_path):
    for factor, is_new in (1, True), (1, False), (2, True):
        lines, compiled = run_alone(USERS_CODE, tmp_path, factor)
        assert list(map(float, lines)) == pytest.approx([3 * factor, 3 * factor, 3])
        assert compiled == is_new

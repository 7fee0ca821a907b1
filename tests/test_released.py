"""Programs written against a release keep working, and what they stored still opens."""

import dataclasses
import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import alt_jax as aj
from alt_jax.pickling import legacy
from tests import pickled, released

FOLDER = Path(__file__).parent / "data" / "released_a98e614"
# A search stops within 1e-5 standard errors, so a change of rounding moves a result by about that.
TOLERANCE = 2e-5


def recorded(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


def assert_same(found, expected, where="", rel=TOLERANCE):
    """A later release may add keys to a dict, but no rows or columns to a table."""
    if isinstance(expected, dict):
        for key, item in expected.items():
            assert_same(found[key], item, f"{where}/{key}", rel)
    elif isinstance(expected, list):
        assert len(found) == len(expected), where
        for k, pair in enumerate(zip(found, expected, strict=True)):
            assert_same(*pair, f"{where}[{k}]", rel)
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=rel, abs=rel / 100, nan_ok=True), where
    else:
        assert found == expected, where


@pytest.fixture(scope="module")
def results():
    return released.stored()


def assert_calls_are_valid(now, signatures, all_flags):
    for name, old in signatures.items():
        new = now[name]
        if name == "GeneralizedGamma.mean":  # It took its parameters as *args and **params.
            assert [p[0] for p in new] == ["self", *aj.GeneralizedGamma.parameters]
        elif old is not None:
            by_position = [p for p in old if "POSITIONAL" in p[1]]
            assert new[: len(by_position)] == by_position, name
            assert all(p in new for p in old), name
            assert all(p in old or p[2] is not None for p in new), name
    for name, flags in all_flags.items():
        assert set(flags) <= set(released.flags()[name])


def test_every_call_that_was_valid_still_is(results):
    assert_calls_are_valid(released.signatures(results), recorded("signatures"), recorded("flags"))


def test_a_program_gives_the_same_numbers(results):
    found, expected = released.read(results), recorded("objects")
    # Corrected: two replicates with no maximum had no profile bounds, so coverage left them out.
    for table, changed in ("intervals", (2, 12, 22, 32)), ("coverage", (2, 12)):
        rows, old = found["study"][table]["rows"], expected["study"][table]["rows"]
        for k in changed:
            assert "profile" in old[k]
            assert np.isfinite(rows[k][9:11]).all() if table == "intervals" else rows[k][18] == 3
            old[k] = rows[k]
    assert_same(found, expected)


def test_a_seed_gives_the_same_samples():
    found, expected = released.read(released.seeded()), recorded("seeded")
    assert_same(found, expected)
    samples = {name: value for name, value in expected.items() if name.startswith("Plan")}
    assert_same(found, samples, rel=1e-11)


def test_the_command_writes_the_same_json():
    assert_same(released.command(), recorded("command"))


def test_old_pickles_open_whole_and_pickle_again():
    opened = pickle.loads((FOLDER / "objects.pickle").read_bytes())
    assert_same(released.read(opened), recorded("objects"))
    assert_same(released.read(pickle.loads(pickle.dumps(opened))), recorded("objects"))


def test_unusual_old_pickles_open_whole_and_pickle_again():
    opened = pickle.loads((FOLDER / "unusual.pickle").read_bytes())
    for results in opened, pickle.loads(pickle.dumps(opened)):
        assert_same(pickled.read(results), recorded("unusual"), rel=1e-9)
    # The release counted failures at the level that no unit was tested at, too.
    fit = opened["fit with an untested level"]
    assert fit.link_test().df == aj.fit(fit.model, fit.data).link_test().df == 1


def test_old_pickles_of_public_classes_and_functions_open():
    opened, now = pickle.loads((FOLDER / "public.pickle").read_bytes()), pickled.public()
    assert opened == {name: now[name] for name in opened}


def test_an_old_pickle_needs_no_import_before_it():
    program = "import pickle; pickle.loads(b'calt_jax.inference.fitting\\nFit\\n.').intervals"
    subprocess.run([sys.executable, "-c", program], check=True)


def test_classes_that_keep_their_paths_still_carry_what_old_pickles_hold():
    """If this fails, give the new field a default, or give the changed class another name."""
    for path, lengths in legacy.TUPLES.items():
        for name, length in lengths.items():
            kind = getattr(sys.modules[f"alt_jax.{path}"], name)
            assert kind.__new__(kind, *range(length))[:length] == tuple(range(length)), name
    for path, names in legacy.OBJECTS.items():
        for name in names:
            kind = getattr(sys.modules[f"alt_jax.{path}"], name)
            assert not hasattr(kind, "__setstate__") and vars(kind.__new__(kind)) == {}, name


def test_old_data_and_targets_have_all_that_new_ones_have():
    opened = pickle.loads((FOLDER / "objects.pickle").read_bytes())
    data = opened["data"]
    np.testing.assert_equal(vars(data), vars(dataclasses.replace(data)))
    assert opened["targets"][1:3] == [aj.Quantile(0.1, 1), aj.Reliability(2)]

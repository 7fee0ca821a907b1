"""Programs written against a release keep working, and what they stored still opens."""

import json
import pickle
from pathlib import Path

import pytest

from tests import released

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


def test_every_call_that_was_valid_still_is(results):
    now = released.signatures(results)
    for name, old in recorded("signatures").items():
        new = now[name]
        if old is not None:
            by_position = [p for p in old if "POSITIONAL" in p[1]]
            assert new[: len(by_position)] == by_position, name
            assert all(p in new for p in old), name
            assert all(p in old or p[2] is not None for p in new), name
    for name, flags in recorded("flags").items():
        assert set(flags) <= set(released.flags()[name])


def test_a_program_gives_the_same_numbers(results):
    assert_same(released.read(results), recorded("objects"))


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

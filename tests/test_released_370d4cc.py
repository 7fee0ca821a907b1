"""Programs written against release 370d4cc keep working, and what they stored still opens."""

import json
import pickle
import shutil
from pathlib import Path

import pytest

import alt_jax as aj
from alt_jax.studies.reporting.notes import MEDIAN
from tests import pickled, released, released_370d4cc
from tests.released_370d4cc import read
from tests.test_released import assert_calls_are_valid, assert_same
from tests.test_released import recorded as recorded_earlier

FOLDER = Path(__file__).parent / "data" / "released_370d4cc"


def recorded(name):
    found = json.loads((FOLDER / f"{name}.json").read_text())
    if name == "results":  # The release did not say that a Bayes prediction is a median.
        for row in found["study"]["estimates"]["rows"]:
            if "Bayes" in row and "next" in row:
                row[-1] = f"{MEDIAN}."
    return found


@pytest.fixture(scope="module")
def opened():
    return pickle.loads((FOLDER / "objects.pickle").read_bytes())


def test_every_call_that_was_valid_still_is(opened):
    now = released_370d4cc.signatures(opened["earlier"] | opened["results"])
    assert_calls_are_valid(now, recorded("signatures"), recorded("flags"))


@pytest.mark.slow
def test_a_program_gives_the_same_numbers():
    assert_same(read(released_370d4cc.results()), recorded("results"))


@pytest.mark.slow
def test_a_seed_gives_the_same_samples():
    assert_same(released.read(released_370d4cc.seeded()), recorded("seeded"), rel=1e-11)


@pytest.mark.slow
def test_the_command_writes_the_same_json():
    assert_same(released_370d4cc.command(), recorded("command"))


@pytest.mark.slow
def test_pickles_open_whole_and_pickle_again(opened):
    for found in opened, pickle.loads(pickle.dumps(opened)):
        assert_same(read(found["results"]), recorded("results"))
        assert_same(released.read(found["earlier"]), recorded_earlier("objects"))


def test_pickles_of_every_public_class_open(opened):
    assert_same(read(opened["values"]), read(released_370d4cc.values(opened["values"])), rel=0)
    assert_same(read(opened["values"]), recorded("values"))
    public, now = pickle.loads((FOLDER / "public.pickle").read_bytes()), pickled.public()
    assert public == {name: now[name] for name in public}


def test_a_store_with_estimators_opens_and_resumes(tmp_path):
    folder = shutil.copytree(FOLDER / "store", tmp_path / "store")
    assert_same(read(aj.load_study(folder)), recorded("results")["study"])
    first = released_370d4cc.study(folder, 4).intervals().query("replicate < 3")
    assert first.reset_index(drop=True).equals(aj.load_study(FOLDER / "store").intervals())

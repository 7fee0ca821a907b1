"""A table that can be read in two ways is never read in silence, and each advice works."""

import io

import numpy as np
import pytest

import alt_jax as aj

LOTS = "Lot,Hours,Qty,Failed/A,1000,77,0/B,1000,77,1/C,1000,77,0"
READOUTS = "Hours,Tested,Failed/168,77,0/500,77,0/1000,77,1"


def table(text):
    return io.StringIO(text.replace("/", "\n"))


def read(text, **options):
    return aj.read_data(table(text), **options)


def totals(data):
    return data.count @ data.event, data.count.sum()


@pytest.mark.parametrize("heading", ["Failed", "Fail", "failed"])
def test_lots_with_a_number_failed(heading):
    text = LOTS.replace("Failed", heading)
    with pytest.warns(UserWarning, match="77 of 231 .* count='Qty'.* 1 of 231 .* tested='Qty'"):
        read(text)
    assert totals(read(text, count="Qty")) == (77, 231)
    assert totals(read(text, tested="Qty")) == (1, 231)


@pytest.mark.parametrize(
    "text", [LOTS.replace("Failed", "Status"), "Hours,Qty,Failed/900,1,1/1000,76,0"]
)
def test_a_plain_status_beside_a_count_has_one_reading(text):
    assert read(text).count.sum() in (77, 231)


def test_readouts_of_the_same_units():
    with pytest.warns(
        UserWarning, match="1 of 231 .* tested='Tested'.* 77: give readouts='Tested'"
    ):
        read(READOUTS)
    assert totals(read(READOUTS, tested="Tested")) == (1, 231)
    rows = read(READOUTS, readouts="Tested").to_frame()[["time", "upper", "count"]]
    np.testing.assert_equal(rows.to_numpy(), [[500, 1000, 1], [1000, np.nan, 76]])


def test_readouts_at_two_stresses_with_withdrawals():
    text = "Temp,Hours,Tested,Failures/85,168,20,1/85,500,15,2/125,600,10,4/125,700,6,6"
    with pytest.raises(aj.InputError, match=r"13 of 51 failed.* 30: give readouts='Tested'"):
        read(text, stress="Temp")
    rows = read(text, stress="Temp", readouts="Tested")
    np.testing.assert_equal(
        [rows.time, rows.upper, rows.count],
        [[0, 168, 168, 500, 0, 600], [168, np.nan, 500, np.nan, 600, 700], [1, 4, 2, 13, 4, 6]],
    )


def test_running_totals_of_failures_are_not_taken_for_new_ones():
    text = "Hours,Tested,Failed/168,77,1/500,77,1/1000,77,2"
    with pytest.warns(UserWarning, match="count only new failures"):
        read(text)
    with pytest.raises(aj.InputError, match=r"Row 3, column 'Tested'.*left fewer working"):
        read(text, readouts="Tested")


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("Unit,Hours,Intensity/1,50,86.6/1,100,78.7/2,50,82.1/2,100,71.4", "Unit"),
        ("LED,Hours,Lumen/a,50,86.6/a,100,78.7/b,50,82.1/b,100,71.4", "LED"),
        ("Serial No,Hours,Status/X1,50,S/X1,95,F/X2,55,S/X2,100,S", "Serial No"),
    ],
)
def test_repeated_readings_of_a_unit(text, name):
    with pytest.warns(UserWarning, match=f"4 rows .* readings of 2 unit.*ignore='{name}'"):
        read(text)


def test_units_that_are_numbered_afresh_at_each_stress_are_not_readings():
    text = "Unit,Volts,Hours,Status/1,10,50,F/2,10,70,S/1,20,20,F/2,20,35,F"
    with pytest.warns(UserWarning) as said:
        read(text + "/1,20,90,F", stress="Volts")
    assert "repeated readings" in str(said[0].message)
    assert totals(read(text, stress="Volts", ignore="Unit")) == (3, 4)


def test_a_profile_that_no_unit_follows():
    units, steps = (
        "Hours,Status,Profile/25,F,Slow/40,S,Slow",
        "Profile,End,Volts/Slwo,20,10/Slow,40,20",
    )
    with pytest.warns(UserWarning, match="No unit follows the profile 'Slwo'.*ignore='Slwo'"):
        read(units, profiles=table(steps))
    assert totals(read(units, profiles=table(steps), ignore="Slwo")) == (1, 2)


@pytest.mark.parametrize(("flag", "meaning"), [(1, "failed"), (0, "censored")])
def test_a_flag_that_is_read_like_a_code(flag, meaning):
    text = f"time,status/5,3/8,{flag}/9,3"
    with pytest.warns(UserWarning, match=f"{flag} is read like 3, as '{meaning}'"):
        read(text, codes={"3": meaning})
    assert len(read(text, codes={"3": meaning, flag: meaning})) == 3

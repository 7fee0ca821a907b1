"""Tables of readings as labs keep them, and the command that reads them."""

import io
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import alt_jax as aj
from alt_jax.cli import main
from tests.degradation.cases import fitted
from tests.test_released import assert_same

# Two units at 80 °C and one at 100 °C, the last of whose readings is missing.
EXPECTED = [
    (0, 100, 80), (250, 98.5, 80), (500, 97, 80),
    (0, 102, 80), (250, 99, 80), (500, 96.5, 80),
    (0, 101, 100), (250, 95, 100),
]  # fmt: skip
LONG = "LED,Temp,Hours,Lumen\n" + "\n".join(
    f"{'AAABBBCC'[k]},{stress},{time},{value}" for k, (time, value, stress) in enumerate(EXPECTED)
)
BY_TIME = "A,80,100,98.5,97\nB,80,102,99,96.5\nC,100,101,95,"
BY_UNIT = "0,100,102,101\n250,98.5,99,95\n500,97,96.5,n/a"
TEMP = {"stress": "Temp"}


def read(text, **options):
    return aj.read_readings(io.StringIO(text), **options)


def rows_of(readings):
    """The readings as in `EXPECTED`, a list for each unit."""
    frame = readings.to_frame().dropna().sort_values("time")
    units = (rows[["time", "value", "stress"]] for _, rows in frame.groupby("unit"))
    return sorted(list(x.itertuples(index=False, name=None)) for x in units)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (LONG, {"unit": "LED"} | TEMP),
        (LONG.replace("LED", "Serial no"), TEMP),
        (LONG.replace("LED", "Unit").replace("\nC", "\nA"), TEMP),
        ("LM-80 test\n\n" + LONG.replace(",", ";").replace(".", ","), {"unit": "led"} | TEMP),
        ("LED,Temp,0,250,500\n" + BY_TIME, TEMP),
        ("Run 12\nUnit,Temp,0 h,250 h,500 h\n" + BY_TIME, TEMP),
        ("Unit,Temp,t=0,t=250,t=500\n" + BY_TIME, TEMP),
        ("Unit,Temp,Day 0,Day 250,Day 500\n" + BY_TIME, TEMP),
        ("Hours,LED 1,LED 2,LED 3\n" + BY_UNIT, {"stress": [80, 80, 100]}),
        ("Time (h),A,B,C\n" + BY_UNIT, {"stress": [80, 80, 100]}),
        ("t,x,yy,zzz\n" + BY_UNIT, {"value": ["x", "yy", "zzz"], "stress": [80, 80, 100]}),
        (
            "Temp,Hours,1,2\n80,0,100,102\n80,250,98.5,99\n80,500,97,96.5\n100,0,101,\n100,250,95,",
            TEMP,
        ),
    ],
)
def test_every_layout_gives_the_same_readings(text, options):
    assert rows_of(read(text, **options)) == sorted([EXPECTED[:3], EXPECTED[3:6], EXPECTED[6:]])


def test_workbooks_and_frames_with_times_for_headings(tmp_path):
    frame = pd.read_csv(io.StringIO(BY_TIME), names=["LED", "Temp", 0, 250, 500])
    frame.to_excel(tmp_path / "leds.xlsx", index=False, startrow=2)
    for source in frame, tmp_path / "leds.xlsx":
        assert rows_of(aj.read_readings(source, **TEMP)) == rows_of(read(LONG, unit="LED", **TEMP))


def test_relative_readings_labels_and_bounds():
    found = read(LONG, unit="LED", relative=True, **TEMP)
    assert_allclose(found.value[3:6], [1, 99 / 102, 96.5 / 102])
    found = read("weeks,Strength (N),exact\n0,80,1\n2,70,0\n2,65,yes")
    assert (found.time_label, found.value_label) == ("weeks", "Strength (N)")
    assert found.exact.tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (LONG, {"unit": "LED"}, "two stresses|all units are pooled"),
        (LONG, {"value": "Lumen"} | TEMP, "'LED' could name the units"),
        ("Hours,Lumen\n0,100\n5,99", {}, "each row counts as a unit"),
        ("Unit,0,5,Extra\nA,9,8,1\nB,9,7,2", {}, "'Extra' holds numbers"),
        ("Unit,Hours,Ohms,Status\nA,1,2,ok\nA,2,9,over", {}, "'Status' could mark readings"),
    ],
)
def test_a_doubtful_table_gets_a_warning(text, options, message):
    with pytest.warns(UserWarning, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("Hours,Lumen,Ohms\n0,100,5\n5,99,6", {}, "Give value= one of: 'Lumen', 'Ohms'"),
        ("Unit,Hours,Lumen\nA,0,100\nA,5,dark", {}, "Row 3, column 'Lumen' is 'dark'"),
        ("Unit,Hours,Lumen\nA,0,100\n,5,99", {}, "Row 3, column 'Unit' is blank"),
        ("Unit,Hours,Lumen\nA,0,100\nA,,99", {}, "Row 3, column 'Hours' is blank"),
        ("Unit,Hours,Lumen\nA,5,100\nA,5,99", {}, "'A' has two readings at time 5"),
        ("Unit,Hours,Lumen\nA,5,100\nA,9,99", {"relative": True}, "unit 'A' is missing or is 0"),
        ("Unit,Hours,Lumen,Temp\nA,5,99,80\nA,9,98,90", TEMP, "'A' has rows at two stresses"),
        ("Unit,12 h,2 days\nA,9,8", {}, "rising times in one unit"),
        ("Unit;0;1.000\nA;9;8", {}, "decimal="),
        ("100,99,97\n100,98,96", {}, "add a row of names"),
        ("0,1,2\n0,1.5,3", {}, "add a row of names"),
        ("Hours,A,B\n0,9,9\n5,8,7", {"stress": [1, 2, 3]}, "a level for each unit's column"),
        ("Unit,When,Lumen\nA,5,99\nA,9,98", {}, "Give time= one of: .Unit., .When."),
    ],
)
def test_a_faulty_table_is_refused_with_the_place(text, options, message):
    with pytest.raises(aj.InputError, match=message):
        read(text, **options)


@pytest.fixture
def table(tmp_path):
    fitted("gamma").data.to_frame().to_csv(tmp_path / "test.csv", index=False)
    return str(tmp_path / "test.csv")


@pytest.mark.slow
def test_the_command_goes_from_a_table_to_a_bound_and_a_report(table, tmp_path, capsys):
    words = "--start 100 --limit 70 --process gamma --link log-linear --use 0 --side lower"
    outputs = [f"--{x}={tmp_path / x}" for x in ("json", "plots", "report")]
    assert main(["degradation", table, *words.split(), *outputs]) == 0
    expected = fitted("gamma").intervals(targets={"B10": aj.Quantile(0.1, 0)}, side="lower")
    record = json.loads((tmp_path / "json").read_text())
    assert record["targets"]["B10"]["lower"] == pytest.approx(expected.lower["B10"])
    shown = re.search(r"is at least ([\d.,]+\d)", capsys.readouterr().out)[1].replace(",", "")
    assert 0.99 < float(shown) / expected.lower["B10"] <= 1
    stored = Path(__file__).parents[1] / "data" / "command_records_v1" / "degradation.json"
    assert_same(record | {"version": None, "file": None}, json.loads(stored.read_text()))
    assert len(list((tmp_path / "plots").glob("*.png"))) == 3
    assert (tmp_path / "report").read_text().count("<img") == 3


def test_the_command_speaks_of_options_and_fit_points_to_it(table, capsys):
    assert main(["degradation", table, "--start", "100", "--limit", "130", "--use", "1"]) == 1
    assert "but the readings fall from there. Check --limit and --start." in capsys.readouterr().err
    main(["fit", table, "--distribution", "exponential", "--method", "wald"])
    assert "use alt-jax degradation" in capsys.readouterr().err


def test_the_plots_draw_the_readings_the_usual_path_and_the_residuals():
    fit = fitted("destructive")
    table, ax = fit.residuals(), aj.plots.paths(fit)
    drawn = np.vstack([x.get_xydata() for x in ax.lines if x.get_marker() == "o"])
    assert_allclose(np.sort(drawn[:, 1]), np.sort(table.value))
    curves = [x.get_xydata() for x in ax.lines if len(x.get_xdata()) > 100]
    assert_allclose([x[-1, 1] for x in curves], table[table.time == 50].fitted.unique())
    drawn = np.concatenate([x.get_ydata() for x in aj.plots.residuals(fit).lines[:3]])
    assert_allclose(np.sort(drawn), np.sort(table.residual))

import argparse
import json
import math
import shlex
import shutil
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import pytest
from scipy import stats

import alt_jax as aj
from alt_jax.cli import flags, main, models, output, qualification
from alt_jax.cli.priors import prior_from
from alt_jax.cli.record import _strict
from tests.cases import SIGMAS
from tests.test_released import assert_same

ARRHENIUS = "--stress celsius --distribution Lognormal --link arrhenius --unit c --use 130"
# Exponential lives have closed forms, and compile soonest.
QUICK = "--distribution exponential --method wald --json out.json"
TABLES = {
    "modes.csv": "Hours,Mode,Entry\n2,open/short,1\n3,Wear,0\n5,Wear,2\n6,Wear,0\n11,,0\n",
    "makers.csv": "time,volts,Maker\n80,10,A\n10,20,A\n160,10,B=2\n20,20,B=2\n",
    "passed.csv": "hours,status,count,celsius\n1000,0,231,125\n",
    "lots.csv": "Lot,Temp (C),Hours,Tested,Failed\nA,125,1000,77,0\nB,150,500,77,0\n",
    "mission.csv": "Mode,celsius,Hours\nOn,150,8\nOff,100,16\n",
    "units.csv": "time,status,profile\n1,F,up\n5,F,up\n2,F,down\n6,S,down\n",
    "steps.csv": "profile,end,volts\nup,4,10\nup,6,20\ndown,1,20\ndown,6,10\n",
}
RECORDS = Path(__file__).parent / "data" / "command_records_v1"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run `alt-jax fit` in a folder with the bundled files: the exit status, output and errors."""
    for name in ("motorettes.csv", "solar_lighting.csv"):
        shutil.copy(files("alt_jax.datasets") / name, tmp_path)
    for name, text in TABLES.items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)

    def run(line, command="fit"):
        try:
            status = main([command, *shlex.split(line)])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def written(name):
    """The JSON, which must still hold what it held when `name` was recorded."""
    found = json.loads(Path("out.json").read_text())
    assert_same(found | {"version": None}, json.loads((RECORDS / f"{name}.json").read_text()))
    return found


def estimates(record):
    return {name: x["estimate"] for name, x in (record["parameters"] | record["targets"]).items()}


@pytest.mark.parametrize("method", ["", "--method chi-square"])
def test_a_test_with_no_failure_gets_its_bound(run, method):
    model = "--distribution exponential --link arrhenius --unit C --fixed activation_energy=0.7"
    asked = "--use 55 --reliability 1e5 --side lower --level 0.6 --json out.json --report out.html"
    status, printed, errors = run(f"passed.csv --stress celsius {model} {asked} {method}")
    assert (status, errors) == (0, "")
    assert "no failure" in printed and "no failure" in Path("out.html").read_text()
    record = json.loads(Path("out.json").read_text())
    assert (record["status"], record["aic"]) == ("no finite maximum", None)
    assert record["method"] == (method.split() or ["calibrated"])[-1]
    expected = {"estimate": 1, "lower": math.exp(-51.0864e-9 * 1e5), "upper": 1}
    assert record["targets"] == {"R(100000)": pytest.approx(expected, abs=1e-7)}


def test_a_qualification_follows_the_standard(run):
    line = "lots.csv --stress 'Temp (C)' --unit C --activation-energy 0.7 --use 55 --fit-rate"
    status, printed, errors = run(f"{line} --level 0.6 --mean-life --json out.json")
    factors = [math.exp(0.7 / 8.617333262e-5 * (1 / 328.15 - 1 / x)) for x in (398.15, 423.15)]
    hours = 77 * (1000 * factors[0] + 500 * factors[1])
    rate, record = stats.chi2.ppf(0.6, 2) / 2 / hours, written("qualification")
    assert (status, errors) == (0, "")
    assert record["targets"]["FIT"]["upper"] == pytest.approx(1e9 * rate)
    assert record["targets"]["Mean life"]["lower"] == pytest.approx(1 / rate)
    assert record["equivalent_time"] == pytest.approx(hours)
    assert list(record["acceleration"].values()) == pytest.approx(factors)
    answer = f"the failure rate at 55 °C is at most {math.ceil(1e10 * rate) / 10} FIT."
    assert printed.splitlines()[2] == f"With 60% confidence, {answer}"


@pytest.mark.slow
def test_no_failure_and_no_shape_give_no_bound_but_say_what_would(run):
    line = "passed.csv --stress celsius --unit C --activation-energy 0.7 --use 55 --resamples 99"
    status, printed, _ = run(f"{line} --reliability 87600")
    assert status == 0 and "sets no bound" in printed and "--fixed shape=VALUE" in printed


def test_a_mission_from_a_file(run):
    line = ARRHENIUS.replace("--use 130", "--mission mission.csv --acceleration --quantile 0.1")
    assert run(f"motorettes.csv {line} --method wald-log --json out.json")[::2] == (0, "")
    assert estimates(written("mission"))["B10"] == pytest.approx(18924.28, rel=1e-5)


def test_demonstrate_sizes_the_test(run):
    asked = "--reliability 0.9 --at 1000 --level 0.9"
    line = f"{asked} --known shape=2 --time 1000 --failures 1 --json out.json --plots plots"
    status, printed, errors = run(f"{line} --time-unit hours", "demonstrate")
    assert (status, errors, written("demonstration")["units"]) == (0, "", 38)
    assert printed.startswith("Test 38 units for 1,000 hours.\nIf at most 1 fails, that shows")
    assert Path("plots/demonstration.png").read_bytes().startswith(b"\x89PNG")
    status, _, errors = run(f"{asked} --units 10", "demonstrate")
    assert status == 1 and "Give --known shape=VALUE" in errors
    twice = "--units 10 --known activation_energy=1 --activation-energy 0.7"
    assert "not both" in run(f"{asked} {twice}", "demonstrate")[2]


def test_motorettes_give_the_published_answers(run, tmp_path):
    status, printed, errors = run(
        f"motorettes.csv {ARRHENIUS} --quantile 0.5 --method wald-log --json a/b.json --plots a"
    )
    assert (status, errors) == (0, "")
    assert all(word in printed for word in ("activation_energy", "B50", "Wald's method"))
    record = json.loads((tmp_path / "a/b.json").read_text())
    assert (record["units"], record["failures"], record["use"]) == (40, 17, 130)
    assert record["log_likelihood"] == pytest.approx(-148.53731, abs=1e-5)
    assert record["parameters"]["sigma"]["estimate"] == pytest.approx(0.596787, rel=1e-4)
    expected = {"estimate": 47135.1, "lower": 24106.7, "upper": 92162.0}
    assert record["targets"] == {"B50": pytest.approx(expected, rel=1e-4)}
    for name in ("probability", "life_stress", "residuals"):
        assert (tmp_path / f"a/{name}.png").read_bytes().startswith(b"\x89PNG")


def test_steps_match_the_closed_form(run, tmp_path):
    (tmp_path / "once.csv").write_text("time,status\n1,F\n3,F\n5,F\n6,S\n")
    status, _, errors = run(
        "once.csv --distribution exponential --change-times 4 --step-levels -10 20 --use -10 "
        "--reliability 3 --method wald --level 0.9 --json out.json"
    )
    assert (status, errors) == (0, "")
    record = json.loads((tmp_path / "out.json").read_text())
    # Each scale is the time on test in its step over the failures there: 12/2 and 3/1.
    assert record["parameters"]["scale_1"]["estimate"] == pytest.approx(6)
    assert record["parameters"]["scale_2"]["upper"] == pytest.approx(3 + 3 * 1.6448536)
    assert record["targets"]["R(3)"]["estimate"] == pytest.approx(math.exp(-0.5))


def test_the_tampered_failure_rate_with_a_lag(run, tmp_path):
    options = "--change-times 5 --ignore cause --distribution exponential --tampered 0.3"
    assert run(f"solar_lighting.csv {options} --method wald --json out.json")[::2] == (0, "")
    record = json.loads((tmp_path / "out.json").read_text())
    assert (record["tampered"], record["log_likelihood"]) == (0.3, pytest.approx(-59.589082))


def test_a_prior_gives_the_conjugate_posterior(run, tmp_path):
    (tmp_path / "few.csv").write_text("time,status\n1,F\n3,F\n6,S\n")
    status, printed, errors = run(
        "few.csv --distribution exponential --prior scale=invgamma(4,scale=6) --quantile 0.1 "
        "--side lower --json out.json --p plots"
    )
    assert (status, errors) == (0, "")
    assert "scale is inverse gamma with shape 4 and scale 6" in printed and "at least" in printed
    record = json.loads((tmp_path / "out.json").read_text())
    scale = record["parameters"]["scale"]
    assert scale["estimate"] == pytest.approx(16 / 5, abs=SIGMAS * scale["mc_error"])
    assert record["targets"]["B10"]["lower"] == pytest.approx(-math.log(0.9) * scale["lower"])
    names = {"posterior_scale", "posterior_B10", "probability", "survival"}
    assert {path.stem for path in (tmp_path / "plots").iterdir()} == names


def test_the_report_is_printed_even_if_writing_fails(run):
    status, printed, errors = run(
        f"motorettes.csv {ARRHENIUS} --method wald-log --json motorettes.csv/out.json"
    )
    assert status == 1
    assert "B10" in printed
    assert errors.startswith("alt-jax: error: Cannot write")
    assert errors.count("\n") == 1


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("", 2, "FILE"),
        ("motorettes.csv --prior shape=2", 1, "Cannot read --prior"),
        ("motorettes.csv --prior shape=gamma(exit())", 1, "takes the numbers a, loc, scale"),
        ("motorettes.csv --prior shape=gama(2)", 1, "Did you mean 'gamma'"),
        ("motorettes.csv --prior shape=gamma(2) --method wald", 1, "does not go with --prior"),
        ("motorettes.csv --method hpd", 1, "needs --prior"),
        ("motorettes.csv --distribution normal", 2, "weibull"),
        ("motorettes.csv --stress celsius --use warm", 1, "--use needs a number"),
        ("motorettes.csv --codes failed", 2, "lacks an '='"),
        ("motorettes.csv \x1b[2J\x07", 2, r"\x1b[2J\x07"),
        ("absent.csv", 1, "Cannot read 'absent.csv'"),
        ("motorettes.csv --stress temp", 1, "Give --stress one of: 'time'"),
        ("motorettes.csv --link arrhenius", 1, "--unit C, K or F"),
        ("motorettes.csv --unit C", 1, "only with --link"),
        ("motorettes.csv --level 95", 1, "--level must be a fraction"),
        ("motorettes.csv --quantile 10", 1, "--quantile must be a fraction"),
        ("motorettes.csv --stress celsius --quantile 0.1", 1, "give --use"),
        ("motorettes.csv --stress celsius --change-times 5", 1, "not both"),
        ("motorettes.csv --stress celsius --fixed shape=two", 1, "needs a number"),
        (f"motorettes.csv --stress celsius {QUICK}", 1, "no failure at level 1"),
        (f"passed.csv --ignore celsius {QUICK}", 1, "--method calibrated needs no maximum"),
        ("solar_lighting.csv --step-levels 1 2", 1, "needs --change-times"),
        ("solar_lighting.csv --link log-linear --ignore cause", 1, "need the stress"),
        ("solar_lighting.csv --event cause", 1, "--codes '2'='failed'"),
        ("modes.csv --cause mode --entry entry --only Waer", 1, "'Waer'. Did you mean 'Wear'?"),
        ("modes.csv --cause mode --entry entry --distribution-of x=gamma", 1, "Choose from: Wear"),
        ("modes.csv --cause mode --distribution-of Wear=normal", 2, "none of weibull"),
        ("modes.csv --shared shape", 1, "--shared needs --cause"),
        ("modes.csv --cause mode --ignore entry --entry 2.5", 1, "Row 2, column 'Hours' is '2'"),
        ("motorettes.csv --cause celsius --formula 1 --link free", 1, "not both"),
        ("motorettes.csv --stress celsius --varying shape=arrhenius", 1, "--unit C, K or F"),
        ("motorettes.csv --stress celsius --varying shape:1", 1, "Cannot read --varying"),
        ("motorettes.csv --ignore celsius --formula celsius", 1, "Name them with --stress"),
        ("motorettes.csv --checks --prior shape=gamma(2)", 1, "without --prior"),
        ("motorettes.csv --json a --report ./a", 1, "the same file"),
        ("makers.csv --stress volts maker --use 10 C", 1, "'Maker': 'C'. Choose from: A, B=2"),
        ("makers.csv --stress volts maker --use 10", 1, "a value for each of: volts, Maker"),
        ("makers.csv --stress volts maker --use volts=10 A", 1, "Name every stress or none"),
        ("makers.csv --stress maker --ignore volts --link log-linear", 1, "Use --formula"),
        ("units.csv --profiles steps.csv --change-times 4", 1, "not both"),
        ("units.csv --profiles steps.csv --report steps.csv", 1, "overwrite the data"),
    ],
)
def test_an_error_is_one_line(run, line, status, message):
    found, printed, errors = run(line)
    assert (found, printed) == (status, "")
    assert errors.startswith("alt-jax: error: ")
    assert message in errors
    assert errors[:-1].isprintable()


def test_a_warning_is_one_line(run):
    warning, error = run("motorettes.csv --use 130")[2].splitlines()
    assert warning.startswith("alt-jax: warning: Column 'celsius' looks like a stress")
    assert "--stress 'celsius'" in warning
    assert error.startswith("alt-jax: error: ")


def test_control_characters_in_a_file_are_escaped(run, tmp_path):
    (tmp_path / "odd.csv").write_text('"a\x1b[2J\nb",c\u202e\x9b\n1,2\n', encoding="utf-8")
    errors = run("odd.csv")[2]
    assert r"\x1b[2J" in errors
    assert errors[:-1].isprintable()


@pytest.mark.parametrize("output", ["--json ./residuals.png", "--json link", "--plots ."])
def test_the_data_are_never_overwritten(run, tmp_path, output):
    (tmp_path / "residuals.png").write_text("time\n5\n7\n")
    (tmp_path / "link").hardlink_to(tmp_path / "residuals.png")
    status, _, errors = run(f"residuals.png {output}")
    assert status == 1
    assert "overwrite the data" in errors
    assert (tmp_path / "residuals.png").read_text() == "time\n5\n7\n"


def test_an_open_end_is_null_in_json():
    row = {"estimate": 2.0, "upper": math.inf, "std_error": math.nan}
    assert _strict({"a": row}) == {"a": {"estimate": 2.0, "upper": None, "std_error": None}}


@pytest.mark.slow
def test_calibrated_one_sided_bounds(run, tmp_path):
    status, printed, _ = run(
        f"motorettes.csv {ARRHENIUS} --json fit.json --method calibrated --side lower --seed 4 "
        "--resamples 199"
    )
    record = json.loads((tmp_path / "fit.json").read_text())
    fit = aj.fit(aj.Model(aj.Lognormal(), aj.Arrhenius("C")), aj.datasets.motorettes())
    b10 = {"B10": aj.Quantile(0.1, 130)}
    bound = fit.intervals("calibrated", side="lower", targets=b10, resamples=199, seed=4)
    assert status == 0
    assert record["targets"]["B10"]["lower"] == pytest.approx(bound.lower["B10"])
    assert (record["targets"]["B10"]["upper"], record["side"], record["seed"]) == (None, "lower", 4)
    assert "Type-I censoring at 8064" in printed
    assert "plan=" not in printed
    assert "use --method calibrated" in run(f"motorettes.csv {ARRHENIUS} --m wald-log --r 9")[1]


def test_causes_and_entries_match_the_closed_form(run):
    line = f"modes.csv --cause mode --entry entry --only wear --reliability 6 {QUICK}"
    assert run(line)[::2] == (0, "")
    record = written("causes")
    assert record["causes"] == {"Wear": 3, "open/short": 1}
    # Each scale is the 24 hours that were watched, over that cause's failures.
    expected = {"Wear_scale": 8, "open/short_scale": 24}
    expected |= {"R(6)": math.exp(-1), "R(6), only Wear": math.exp(-0.75)}
    assert estimates(record) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("use", ["5 B=2", "maker=b=2 Volts=5"])
def test_a_formula_with_a_category(run, use):
    line = f"makers.csv --stress volts maker --formula 'log(volts) + Maker' --use {use} {QUICK}"
    assert run(f"{line} --reliability 1280")[::2] == (0, "")
    found = estimates(written("formula"))
    expected = {"log(volts)": -3, "Maker[T.B=2]": math.log(2), "R(1280)": math.exp(-1)}
    assert found == pytest.approx(expected | {"a": math.log(80_000)}, rel=1e-4)


def test_a_heading_or_a_cell_is_never_run(run, tmp_path):
    heading, cell = "open('heading','w')", "open('cell','w')"
    text = TABLES["makers.csv"].replace("Maker", f'"{heading}"').replace("B=2", f'"{cell}"')
    (tmp_path / "makers.csv").write_text(text)
    status, printed, _ = run(
        f'makers.csv --stress volts "{heading}" --formula "log(volts) + `{heading}`" '
        f'--use 5 "{cell}" {QUICK}'
    )
    assert status == 0 and f"[T.{cell}]" in printed
    assert not (tmp_path / "heading").exists() and not (tmp_path / "cell").exists()


def test_a_table_of_profiles_matches_the_closed_form(run):
    assert run(f"units.csv --profiles steps.csv {QUICK}")[::2] == (0, "")
    # Two failures in 1 + 4 + 1 + 5 hours at 10 V, and one in 1 + 1 + 1 at 20 V.
    assert estimates(written("profiles")) == pytest.approx({"scale_1": 5.5, "scale_2": 3}, rel=1e-4)


def test_the_ranking_the_checks_and_the_report(run, tmp_path):
    status, printed, errors = run(
        f"motorettes.csv {ARRHENIUS} --method wald-log --rank exponential --resamples 199 "
        "--json out.json --report out.html"
    )
    assert (status, errors) == (0, "")
    record, page = written("checks"), (tmp_path / "out.html").read_text(encoding="utf-8")
    assert list(record["ranking"]) == ["lognormal", "exponential"]
    assert record["ranking"]["lognormal"]["aic"] == pytest.approx(2 * 148.53731 + 6)
    fit = aj.fit(aj.Model(aj.Lognormal(), aj.Arrhenius("C")), aj.datasets.motorettes())
    for name, test in {"link": fit.link_test(), "shape": fit.shape_test()}.items():
        assert record["checks"][name]["p_value"] == pytest.approx(test.p_value)
    for words in ("exponential", "common shape", "Anderson-Darling", "B10"):
        assert words in printed and words in page


def test_a_check_that_does_not_apply_says_why_in_the_commands_terms(run):
    status, printed, _ = run(f"modes.csv --cause mode --entry entry --checks {QUICK}")
    checks = json.loads(Path("out.json").read_text())["checks"]
    assert status == 0 and all(x["not_run"].lower() in printed.lower() for x in checks.values())
    assert "one cause at a time" in checks["link"]["not_run"] and "link_test" not in printed
    assert "truncated" in checks["goodness of fit"]["not_run"] and "bootstrap" not in printed


def model_of(line, causes=(), family=None):
    flags.add_to(parser := argparse.ArgumentParser())
    qualification.fill_in(given := parser.parse_args(["file", *line.split()]))
    return models.model_from(given, causes, family)


def test_the_options_describe_the_model():
    weibull, lognormal, power = aj.Weibull(), aj.Lognormal(), [aj.InversePower()]
    extended = aj.LimitedPopulation(aj.Threshold(weibull))
    assert model_of("--threshold --limited-population") == aj.Model(extended)
    for text, link in {
        "shape": power,
        "shape=LogLinear": [aj.LogLinear()],
        "shape~log(v)": aj.Formula("log(v)"),
    }.items():
        line = f"--link inverse-power --varying {text}"
        assert model_of(line) == aj.Model(weibull, power, varying={"shape": link})
        # In a ranking, each family varies its own shape.
        ranked = model_of(line, family="lognormal")
        assert ranked == aj.Model(lognormal, power, varying={"sigma": link})
    same = {"A": aj.Model(weibull), "B": aj.Model(weibull)}
    assert model_of("--cause c --shared shape", "AB") == aj.CompetingRisks(same, ["shape"])
    mixed = aj.CompetingRisks(same | {"B": aj.Model(lognormal)})
    assert model_of("--cause c --distribution-of b=lognormal", "AB") == mixed
    assert all(hasattr(aj, name) for name in (flags.DISTRIBUTIONS | flags.LINKS).values())


def test_a_prior_and_a_plot_may_be_named_after_a_term_or_a_cause():
    prior = prior_from(["log(volts)=norm(-3, scale=2)", "open/short_shape = gamma(2)"])
    assert {name: x.mean() for name, x in prior.items()} == {
        "log(volts)": -3,
        "open/short_shape": 2,
    }
    names = map(output._as_file_name, ["open/short", "a:b", "R(10)"])
    assert list(names) == ["open%2Fshort", "a%3Ab", "R(10)"]


def test_the_help_imports_no_library():
    program = """
import contextlib, sys
from alt_jax.cli import main
for words in (["--help"], ["fit", "--help"], ["--version"], ["fit", "--no-such-option"]):
    with contextlib.suppress(SystemExit):
        main(words)
assert not {"jax", "numpy", "pandas", "scipy"} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", program], check=True, capture_output=True)
    assert b"--formula" in done.stdout


def test_a_threshold_with_no_maximum_gets_advice_that_the_command_can_follow(tmp_path, capsys):
    (path := tmp_path / "test.csv").write_text("time\n500\n501\n530\n900\n")
    assert main(["fit", str(path), "--threshold"]) == 1
    message = capsys.readouterr().err
    assert "Hold the threshold with --fixed" in message
    assert "estimator=" not in message

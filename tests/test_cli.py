import json
import math
import shutil
from importlib.resources import files

import pytest

import alt_jax as aj
from alt_jax.cli import fitting, main
from tests.cases import SIGMAS

ARRHENIUS = "--stress celsius --distribution Lognormal --link arrhenius --unit c --use 130"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run `alt-jax fit` in a folder with the bundled files: the exit status, output and errors."""
    for name in ("motorettes.csv", "solar_lighting.csv"):
        shutil.copy(files("alt_jax.datasets") / name, tmp_path)
    monkeypatch.chdir(tmp_path)

    def run(line):
        try:
            status = main(["fit", *line.split()])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def test_motorettes_give_the_published_answers(run, tmp_path):
    status, printed, errors = run(
        f"motorettes.csv {ARRHENIUS} --quantile 0.5 --method wald-log --json a/b.json --plots a"
    )
    assert (status, errors) == (0, "")
    assert all(word in printed for word in ("activation_energy", "B50", "95% wald-log"))
    record = json.loads((tmp_path / "a/b.json").read_text())
    assert (record["units"], record["failures"], record["use"]) == (40, 17, 130)
    assert record["log_likelihood"] == pytest.approx(-148.53731, abs=1e-5)
    assert record["parameters"]["sigma"]["estimate"] == pytest.approx(0.596787, rel=1e-4)
    expected = {"estimate": 47135.1, "lower": 24106.7, "upper": 92162.0}
    assert record["targets"] == {"B50": pytest.approx(expected, rel=1e-4)}
    for name in ("probability", "life_stress", "residuals"):
        assert (tmp_path / f"a/{name}.png").read_bytes().startswith(b"\x89PNG")


def test_steps_match_the_closed_form(run, tmp_path):
    (tmp_path / "steps.csv").write_text("time,status\n1,F\n3,F\n5,F\n6,S\n")
    status, _, errors = run(
        "steps.csv --distribution exponential --change-times 4 --step-levels -10 20 --use -10 "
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
    assert "scale ~ invgamma(4, scale=6)" in printed and "95% credible, lower bounds" in printed
    record = json.loads((tmp_path / "out.json").read_text())
    scale = record["parameters"]["scale"]
    assert scale["estimate"] == pytest.approx(16 / 5, abs=SIGMAS * scale["mc_error"])
    assert record["targets"]["B10"]["lower"] == pytest.approx(-math.log(0.9) * scale["lower"])
    assert {path.name for path in (tmp_path / "plots").iterdir()} == {
        "posterior_scale.png",
        "posterior_B10.png",
    }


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
        ("motorettes.csv --use warm", 2, "--use"),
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
        ("motorettes.csv --stress celsius", 1, "no failure at level 1"),
        ("solar_lighting.csv --step-levels 1 2", 1, "needs --change-times"),
        ("solar_lighting.csv --link log-linear --ignore cause", 1, "need the stress"),
        ("solar_lighting.csv --event cause", 1, "--codes '2'='failed'"),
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
    assert fitting._strict({"a": row}) == {"a": {"estimate": 2.0, "upper": None, "std_error": None}}


def test_calibrated_one_sided_bounds(run, tmp_path):
    flags = "--distribution lognormal --link arrhenius --unit C --use 130 --json fit.json"
    status, printed, _ = run(
        f"motorettes.csv --stress celsius {flags} --method calibrated --side lower --seed 4 "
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
    assert "use --method calibrated" in run(f"motorettes.csv --stress celsius {flags} --r 9")[1]

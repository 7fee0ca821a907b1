"""Each mistake raises InputError with a message that names the value or the cause."""

import math
import os
import sys

import pytest

import alt_jax as aj
from alt_jax import limits
from tests.cases import GAMMA, THESIS_PLAN, THESIS_TRUTH, thesis_data

NAN = math.nan
STOPPED = aj.step_stress(5, [2], censoring=aj.TypeI(6))


def simulate(truth=THESIS_TRUTH, plan=THESIS_PLAN, model=GAMMA, seed=0):
    return aj.simulate(model, plan, truth, 1, seed=seed)


def study(**options):
    return aj.study(GAMMA, THESIS_PLAN, THESIS_TRUTH, **{"replications": 2, "seed": 0} | options)


def fit(link, stress, family=None):
    return aj.fit(aj.Model(family or aj.Weibull(), link), aj.Data([1, 2, 3, 4], stress=stress))


def intervals(*args, **options):
    return aj.fit(GAMMA, thesis_data()).intervals(*args, **options)


MISTAKES = [
    (lambda: STOPPED.observe([1, -3.5]), r"\[1\] is -3.5"),
    (lambda: STOPPED.observe([1, NAN]), r"\[1\] is nan"),
    (lambda: STOPPED.observe([1, "x"]), "'x'"),
    (lambda: STOPPED.observe([1, 6.5]), "6.5, after the test stopped at 6"),
    (lambda: STOPPED.observe([1] * 6), "only n = 5"),
    (lambda: THESIS_PLAN.observe(range(1, 30)), "29 failures.*until failure 30"),
    (lambda: THESIS_PLAN.observe(range(1, 32)), "31, after the test stopped at 30"),
    (lambda: aj.constant_stress([2, 2]).observe([1, 2, 3, 4]), "2 group"),
    (lambda: aj.step_stress(10, [4], censoring=aj.TypeII(11)), "11 failures.*n = 10"),
    (lambda: aj.step_stress(10, [4, 3]), "3 follows 4"),
    (lambda: aj.step_stress(10.5, [4]), "10.5"),
    (lambda: aj.step_stress(10, [4], [1, 2, 3]), "2 steps"),
    (lambda: aj.step_stress(10, [4], censoring=30), "Censoring"),
    (lambda: aj.constant_stress([5, 5], [1, 2, 3]), "lengths"),
    (lambda: aj.constant_stress(10, censoring=aj.ProgressiveTypeII([2, 2])), "add up to 6"),
    (lambda: aj.ProgressiveTypeI([1, 2], [1], [0.5]), "exactly one"),
    (lambda: aj.ProgressiveTypeI([1, 2], [1, 1]), "need 1"),
    (lambda: aj.ProgressiveTypeI([1, 2], fractions=[20]), "20"),
    (lambda: aj.Cyclic(aj.Steps([5]), 4), "period"),
    (lambda: aj.Data([1, -2]), r"time\[1\] is -2"),
    (lambda: aj.Data([1, None]), r"time\[1\] is nan"),
    (lambda: aj.Data([0, 1]), "time 0"),
    (lambda: aj.Data([]), "one or more"),
    (lambda: aj.Data([1, 2], [1, 2]), r"event\[1\] is 2"),
    (lambda: aj.Data([1, 2], [1]), "2 rows"),
    (lambda: aj.Data([1, 2], count=[1, 0.5]), r"count\[1\] is 0.5"),
    (lambda: aj.Data([1, 2], upper=[3, 1]), r"upper\[1\] is 1"),
    (lambda: aj.Data([1, 2], [1, 0], upper=[3, 3]), "survivor"),
    (lambda: aj.Data([1, 2], upper=[3, math.inf]), "give event"),
    (lambda: aj.Data([1, 2], stress=[1, NAN]), r"stress\[1\] is nan"),
    (lambda: aj.Data([1, 2], stress=(35, 85)), "could be"),
    (lambda: aj.Data([1, 2], plan=STOPPED), "5 units"),
    (lambda: aj.Data([1, 7], count=[1, 4], plan=STOPPED), "after the plan's stop"),
    (lambda: aj.Data(range(1, 41), plan=THESIS_PLAN), "40 failures"),
    (
        lambda: aj.fit_batch(GAMMA, [aj.Data([1, 2], stress=x) for x in (5, 6)]),
        "same stress levels",
    ),
    (lambda: simulate({"shape": 2, "scale_1": 1}), "lacks scale_2"),
    (lambda: simulate({"shap": 2, "scale_1": 1, "scale_2": 1}), "'shap'. Did you mean 'shape'"),
    (lambda: simulate(THESIS_TRUTH | {"shape": -2}), "-2"),
    (lambda: simulate(seed=1.5), "1.5"),
    (lambda: simulate(model=aj.Model(aj.Gamma(), aj.Arrhenius("C"))), "give levels"),
    (lambda: aj.Model(aj.Gamma), r"Gamma\(...\)"),
    (lambda: aj.Model(aj.LinearFailureRate(), aj.LogLinear()), "AccelerationFactor"),
    (lambda: aj.Model(aj.Gamma(), [aj.Free(), aj.LogLinear()]), "stands alone"),
    (lambda: aj.Arrhenius("celsius"), "'celsius'"),
    (lambda: fit(aj.LogLinear(), 5), "cannot be identified from 1 stress level"),
    (lambda: fit(aj.LogLinear(), [(1, 2), (2, 4), (3, 6), (3, 6)]), "cannot be identified"),
    (lambda: fit(aj.AccelerationFactor(), [1, 2, 3, 3]), "two stress levels"),
    (lambda: fit(aj.InversePower(), [0, 1, 2, 3]), "positive stress, not 0"),
    (lambda: fit(aj.InversePower(), aj.Ramp(3, -1)), "positive stress, not -1"),
    (lambda: fit(aj.Arrhenius("C"), [-300, 1, 2, 3]), "absolute zero"),
    (lambda: fit(aj.Black("C"), [1, 2, 3, 4]), "takes 2 stress"),
    (lambda: fit(aj.Free(), aj.Ramp(1, 1)), "no distinct levels"),
    (lambda: fit(aj.LogLinear(), aj.Ramp(1, 1), aj.Lindley()), "scale family"),
    (lambda: fit(aj.Free(), [1, 1, 2, 2], aj.LinearFailureRate()), "AccelerationFactor"),
    (lambda: aj.fit(GAMMA, [1, 2, 3]), "must be a Data"),
    (lambda: aj.fit(GAMMA, thesis_data(), solver="BFGS!"), "solver"),
    (lambda: aj.fit(GAMMA, thesis_data(), fixed={"scale": 1}), "'scale'"),
    (lambda: intervals(level=95), "95"),
    (lambda: intervals("bca"), "needs resamples"),
    (lambda: intervals(side="left"), "'left'"),
    (lambda: intervals(targets=aj.Quantile(0.1)), "dict from names"),
    (lambda: intervals(targets={"B10": aj.Quantile(0.1, 0.5)}), "says nothing of stress 0.5"),
    (lambda: intervals(targets={"x": lambda p: p["scale"]}), "asks for 'scale'"),
    (lambda: intervals(targets={"x": lambda p: math.log(p["shape"])}), "jax.numpy"),
    (lambda: aj.Quantile(10, 1), "10"),
    (lambda: study(methods=["percentile"]), "needs resamples"),
    (lambda: study(methods=["wold"]), "Did you mean 'wald'"),
    (lambda: study(replications=0), "replications"),
    (lambda: study(replications=10**11), "replications, and the limit is 1,000,000,000"),
    (lambda: study(resamples=10**11), "resamples=.* the limit is"),
    (lambda: aj.simulate(GAMMA, THESIS_PLAN, THESIS_TRUTH, 10**10, seed=0), "size=.* the limit"),
    (lambda: simulate(plan=aj.step_stress(10**9, [4])), "may fail, and the limit is 100,000,000"),
    (lambda: simulate(plan=aj.step_stress(10**9, [4], censoring=aj.TypeI(6))), "Simulating.*limit"),
    (lambda: aj.constant_stress(10**12, censoring=aj.TypeII(10**11)), "A group of.*limit"),
    (lambda: aj.fit(GAMMA, thesis_data()).bootstrap(10**11, seed=0), "000 resamples, and the"),
    (lambda: aj.fit(GAMMA, thesis_data()).goodness_of_fit(10**11, seed=0), "for 100,000,000,000"),
    (
        lambda: aj.assess_plan(GAMMA, aj.step_stress(10**13, [4], None, aj.TypeI(6)), THESIS_TRUTH),
        "Assessing a group.*GB of memory",
    ),
    (lambda: aj.Steps(range(1, 10**10)), "steps, and the limit"),
    (lambda: aj.Inspections(range(1, 10**10)), "set times, and the limit"),
    (lambda: aj.grid(dict, a=range(10**5), b=range(10**5)), "scenarios, and the limit"),
]


@pytest.mark.parametrize(("mistake", "message"), MISTAKES, ids=[message for _, message in MISTAKES])
def test_mistake(mistake, message):
    with pytest.raises(aj.InputError, match=message):
        mistake()


@pytest.mark.skipif(sys.platform == "win32", reason="only counts are limited there")
@pytest.mark.parametrize(
    ("membership", "file"),
    [
        ("0::/job/step", "job/memory.max"),
        ("4:memory:/job/step", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_what_a_container_cannot_hold_is_refused(membership, file, tmp_path, monkeypatch):
    (tmp_path / "cgroup").write_text(f"5:devices:/\n{membership}\n")
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("300000000\n")
    monkeypatch.setattr(limits, "_PROCESS", tmp_path)
    monkeypatch.setattr(limits, "_CGROUPS", tmp_path)
    for request in (
        lambda: study(replications=10**7, store=tmp_path / "store"),
        lambda: study(resamples=10**8),
        lambda: aj.simulate(GAMMA, THESIS_PLAN, THESIS_TRUTH, 10**7, seed=0),
        lambda: simulate(plan=aj.step_stress(10**7, [4], censoring=aj.TypeI(6))),
        lambda: aj.fit(GAMMA, thesis_data()).bootstrap(10**7, seed=0),
        lambda: aj.fit(GAMMA, thesis_data()).goodness_of_fit(10**8, seed=0),
    ):
        with pytest.raises(aj.InputError, match=r"GB of memory, .* job or container is 0\.3 GB"):
            request()
    assert not (tmp_path / "store").exists()


def test_the_machine_and_ulimit_bound_memory(monkeypatch):
    resource = pytest.importorskip("resource")
    installed = os.sysconf("SC_PHYS_PAGES") * resource.getpagesize()
    with pytest.raises(aj.InputError, match="GB of memory"):
        limits.check_memory(installed + 1, "This", "")
    monkeypatch.setattr(resource, "getrlimit", lambda _: (10**8, 10**8))
    with pytest.raises(aj.InputError, match="ulimit -v"):
        limits.check_memory(10**8 + 1, "This", "")


def test_units_that_cannot_fail_are_not_limited():
    data = simulate(plan=aj.step_stress(10**12, [4], censoring=aj.TypeII(30)))[0]
    assert (data.count.sum(), data.event.sum()) == (10**12, 30)

"""New values and lengths compile nothing, and XLA's private options may go."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import alt_jax as aj
from alt_jax.engine import chunks, compilation, devices
from benchmarks.speed.counts import as_on_a_gpu
from tests.cases import Lomax


@pytest.mark.parametrize(("family", "peer"), [(aj.Gamma(), stats.gamma), (Lomax(), stats.lomax)])
def test_a_familys_methods_compile_once(family, peer, compilations):
    for k, shape in enumerate([(), (3,), (2, 5), (0,), (5000,)]):
        x, params = np.random.default_rng(k).uniform(size=shape), {"shape": 3 + k, "scale": 1.5}
        frozen = peer(3 + k, scale=1.5)
        assert_allclose(family.log_survival(x, **params), frozen.logsf(x), 1e-9, strict=True)
        assert_allclose(family.log_density(x, **params), frozen.logpdf(x), 1e-9, strict=True)
        assert_allclose(family.quantile(x, **params), frozen.ppf(x), 1e-9, strict=True)
        assert_allclose(family.mean(**params), frozen.mean(), 1e-6)
        assert not (k and compilations)
        compilations.clear()


def test_a_users_method_follows_what_it_reads():
    class Scaled(aj.Distribution):
        parameters = ("scale",)

        def log_survival(self, time, scale):
            return -factors[0] * time / scale

    factors, family = np.ones(1), aj.Threshold(Scaled())
    assert family.log_survival(3, scale=1, threshold=1) == -2
    factors[0] = 2
    assert family.log_survival(3, scale=1, threshold=1) == -4


def test_a_curve_of_targets_has_the_ends_of_each_alone_and_shares_its_code(compilations):
    fit = aj.fit(aj.Model(aj.Lognormal(), aj.Arrhenius("C")), aj.datasets.motorettes())

    def curve(size):
        points = enumerate(np.linspace(0.01, 0.9, size))
        kinds = lambda p: aj.Quantile(p, 100 + 50 * p), lambda p: aj.Reliability(9e3 * p, 170)
        return {"sigma": "sigma"} | {str(k): kinds[k % 2](p) for k, p in points}

    found = fit.intervals(targets=(targets := curve(200)))
    assert len(compilations) < 8
    compilations.clear()
    fit.intervals(targets=curve(150))
    assert not compilations
    for name in "sigma", "0", "1", "100", "199":
        alone = fit.intervals(targets={name: targets[name]})
        assert_frame_equal(found.loc[[name]], alone, rtol=1e-9)


def test_a_new_lag_or_stress_or_level_compiles_nothing(compilations):
    def analyse(lag, change, stress, level):
        model = aj.Model(aj.Exponential(), aj.LogLinear(), aj.TamperedFailureRate(lag))
        plan = aj.step_stress(30, [change], [1, stress], censoring=aj.TypeI(6))
        data = aj.simulate(model, plan, {"a": 2, "b": 0.5}, 1, seed=0)[0]
        target = aj.Quantile(level, aj.Steps([change], [0.5, stress]))
        return aj.fit(model, data).intervals("wald", targets={"it": target}, level=level)

    first = analyse(0.5, 2, 2, 0.9)
    compilations.clear()
    assert not first.equals(analyse(0.8, 3, 2.5, 0.8))
    assert not compilations


def test_targets_of_one_kind_keep_their_own_ends_in_a_study():
    job = aj.Model(aj.Exponential()), aj.constant_stress(9), {"scale": 2}
    targets = {str(p): aj.Quantile(p) for p in (0.1, 0.5, 0.9)} | {"scale": "scale"}
    study = aj.study(*job, replications=70, targets=targets, methods=["profile", "wald"], seed=0)
    ends = study.intervals().set_index("target")[["lower", "upper"]]
    for p in 0.1, 0.5, 0.9:
        assert_allclose(ends.loc[str(p)], -np.log1p(-p) * ends.loc["scale"], rtol=1e-5)


def test_an_option_that_xla_does_not_know_is_left_out(monkeypatch):
    monkeypatch.setitem(compilation._OPTIONS, "xla_cpu_option_of_another_version", True)
    kernel = compilation.Compiled(jnp.exp, native=True, quick=True, device=devices.cpu())
    assert_allclose(kernel(np.ones(3)), np.e)


def test_arrays_computed_together_keep_every_bit_and_their_slopes(x64):
    values = np.array([-0.0, np.nan, -np.inf, 1e-300, -2.5])
    found, _ = jax.jit(compilation.together)((values, 2 * values))
    assert np.asarray(found).tobytes() == values.tobytes()
    assert jax.grad(lambda x: sum(compilation.together((x, x * x))))(3.0) == 7


def test_a_stored_array_is_the_identity_under_every_transformation(x64):
    def cubed(x):
        return compilation.materialise(x * x) * x

    assert cubed(2.0) == 8
    assert_allclose(jax.jit(jax.vmap(jax.grad(jax.grad(cubed))))(np.arange(3.0)), [0, 6, 12])
    assert jax.jacfwd(jax.jacfwd(cubed))(2.0) == 12
    for platform in ("cpu", "cuda"):
        text = jax.jit(cubed).trace(2.0).lower(lowering_platforms=(platform,)).as_text()
        assert ("inlineable" in text) == (platform == "cpu")


def test_an_accelerators_tiles_narrow_until_the_work_fits_its_memory(monkeypatch):
    def spread(_, x):
        return jnp.cumsum(jnp.sin(x * np.arange(500)[:, None]), axis=0).max(axis=0)

    room, needs, measure = 200_000, [], compilation.Compiled.working_bytes
    monkeypatch.setattr(devices, "memory_a_thread", lambda _: room)
    monkeypatch.setattr(
        compilation.Compiled, "working_bytes", lambda *x: needs.append(measure(*x)) or needs[-1]
    )
    x = np.linspace(0, 1, 1000)
    with as_on_a_gpu():
        found = chunks.run(spread, None, chunks.Tiling.many(1), x)
    assert needs[0] > room >= needs[-1]
    assert_allclose(found, np.sin(x * np.arange(500)[:, None]).cumsum(axis=0).max(axis=0))

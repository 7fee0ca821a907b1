import pickle
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats

import alt_jax as aj
from alt_jax.engine import batching, compilation
from alt_jax.inference.simulation import Simulation
from alt_jax.life.sampling.pathwise import PathwiseSampler
from alt_jax.numerics import random
from tests import oracle
from tests.cases import GAMMA, SIGMAS, THESIS_PLAN, THESIS_TRUTH

pytestmark = pytest.mark.usefixtures("x64")

EXPONENTIAL = aj.Model(aj.Exponential())
# One sample in 11 has no failure in the first step.
SMALL_PLAN = aj.step_stress(12, [0.4], censoring=aj.TypeII(10))
SMALL_TRUTH = {"scale_1": 2.0, "scale_2": 1.0}
WEIBULL = aj.Model(aj.Weibull(), aj.LogLinear())
WEIBULL_TRUTH = {"shape": 1.5, "a": 0.5, "b": -0.1}
EVERY_SCHEME = aj.constant_stress(
    9,
    censoring=[
        aj.ProgressiveTypeII([2, 0, 1, 2]),
        aj.ProgressiveTypeI([0.5, 1, 2], removals=[1, 2]),
        aj.HybridTypeI(1, 5),
        aj.HybridTypeII(0.8, 5),
        aj.Inspections([0.5, 1]),
    ],
)


def keys(*shape):
    return jax.random.split(jax.random.key(0), shape)


def one(tree, index):
    return jax.tree.map(lambda x: x[index], tree)


def assert_trees_close(found, expected, **tolerances):
    jax.tree.map(lambda a, b: assert_allclose(a, b, **tolerances), found, expected)


def difference(function, at, name, step=1e-5):
    above, below = (function(at | {name: at[name] + h}) for h in (step, -step))
    return jax.tree.map(lambda a, b: (a - b) / (2 * step), above, below)


def sample_and_fit(test):
    def run(key, truth):
        sample = test.simulate(key, truth)
        return sample, test.fit(sample)

    return run


def closed_form(sample):
    """Of SMALL_PLAN: in each step, the time on test over the failures, and its standard error."""
    time, count = (
        jnp.concatenate(pair)
        for pair in zip(sample.failures[:2], sample.survivors[:2], strict=True)
    )
    early = (sample.failures.count * (sample.failures.time <= 0.4)).sum()
    failed = jnp.array([early, 10 - early])
    scales = jnp.array([count @ time.clip(max=0.4), count @ (time - 0.4).clip(0)]) / failed
    scales = jnp.where(failed.all(), scales, jnp.nan)
    return tuple(dict(zip(SMALL_TRUTH, x, strict=True)) for x in (scales, scales / failed**0.5))


@pytest.fixture(scope="module")
def small():
    return aj.pure(EXPONENTIAL, SMALL_PLAN)


def test_nested_vmaps_over_truths_and_keys_give_the_closed_form(small):
    truths = {"scale_1": jnp.array([2.0, 1.0, 4.0]), "scale_2": 1.0}
    over_keys = jax.vmap(sample_and_fit(small), (0, None))
    both = jax.jit(jax.vmap(over_keys, (None, ({"scale_1": 0, "scale_2": None}))))
    samples, fits = both(keys(700), truths)
    expected = jax.jit(jax.vmap(jax.vmap(closed_form)))(samples)
    assert_trees_close(fits.params, expected[0], rtol=1e-9)
    assert_trees_close(fits.std_errors, expected[1], rtol=1e-5)
    assert_array_equal(fits.usable, np.isfinite(expected[0]["scale_1"]))

    none_early = np.exp(-12 * 0.4 / truths["scale_1"])
    errors = np.sqrt(none_early * (1 - none_early) / 700)
    assert (abs(1 - fits.usable.mean(axis=1) - none_early) < SIGMAS * errors).all()

    # With no jit and no vmap, and with the older kind of key.
    alone = sample_and_fit(small)(jax.random.key_data(keys(700)[699]), SMALL_TRUTH | {"scale_1": 1})
    assert_trees_close(alone, one((samples, fits), (1, 699)), rtol=1e-9)


@pytest.mark.slow
def test_derivatives_are_the_closed_forms_and_a_failed_fit_spoils_none(small):
    def mean_of(estimate):
        def mean(truth):
            params, errors = jax.vmap(lambda k: estimate(small.simulate(k, truth)))(chosen)
            return jnp.nansum(params["scale_1"] * 2 + errors["scale_2"])

        return mean

    chosen = keys(20)
    usable = jax.vmap(lambda k: closed_form(small.simulate(k, SMALL_TRUTH))[0]["scale_1"])(chosen)
    assert np.isnan(usable).any()
    ours = mean_of(lambda sample: small.fit(sample)[:2])
    found = jax.jit(lambda x: (jax.grad(ours)(x), jax.hessian(ours)(x)))(SMALL_TRUTH)
    chosen = chosen[np.isfinite(usable)]
    slopes = jax.jit(jax.grad(mean_of(closed_form)))
    assert_trees_close(found[0], slopes(SMALL_TRUTH), rtol=1e-5)
    bends = {name: difference(slopes, SMALL_TRUTH, name) for name in SMALL_TRUTH}
    assert_trees_close(found[1], bends, rtol=1e-4, atol=1e-6)


@pytest.mark.slow
def test_every_scheme_gives_the_samples_of_simulate():
    simulation = Simulation(WEIBULL, EVERY_SCHEME, WEIBULL_TRUTH, seed=3)
    draw = PathwiseSampler(simulation.sampler).draw
    words = jnp.stack(random.derive(simulation.key, np.arange(5), np.zeros(5)), axis=1)
    point = simulation.problem.to_point(WEIBULL_TRUTH)
    samples, test = jax.jit(jax.vmap(draw, (0, None)))(words, point), aj.pure(WEIBULL, EVERY_SCHEME)
    for i, expected in enumerate(aj.simulate(WEIBULL, EVERY_SCHEME, WEIBULL_TRUTH, 5, seed=3)):
        assert_frame_equal(test.data(one(samples, i)).to_frame(), expected.to_frame(), rtol=1e-12)
        found = test.log_likelihood(WEIBULL_TRUTH, one(samples, i))
        assert found == pytest.approx(oracle.log_likelihood(WEIBULL, expected)(WEIBULL_TRUTH))


@pytest.mark.slow
def test_under_every_scheme_the_derivative_is_that_of_the_sample():
    test = aj.pure(WEIBULL, EVERY_SCHEME)
    samples = jax.vmap(test.simulate, (0, None))

    @jax.jit
    def with_slopes(truth):
        return samples(keys(8), truth), jax.jacfwd(lambda x: samples(keys(8), x))(truth)

    slopes = with_slopes(WEIBULL_TRUTH)[1]
    for name in WEIBULL_TRUTH:
        found = jax.tree.map(lambda x, n=name: x[n], slopes, is_leaf=lambda x: isinstance(x, dict))
        expected = difference(lambda x: with_slopes(x)[0], WEIBULL_TRUTH, name)
        assert_trees_close(found, expected, rtol=1e-6, atol=1e-8)

    # A traced truth cannot be refused. It gives NaN, even where the test waits for a failure.
    invalid = one(with_slopes(WEIBULL_TRUTH | {"shape": -1.0})[0], 0)
    assert np.isnan(invalid.failures.time).all()
    assert np.isnan(test.log_likelihood(WEIBULL_TRUTH, invalid))
    with pytest.raises(aj.InputError, match="not finite"):
        test.data(invalid)


@pytest.mark.slow
def test_a_gamma_fit_and_its_standard_errors_have_derivatives():
    test = aj.pure(GAMMA, THESIS_PLAN)

    def results(truth):
        fit = test.fit(test.simulate(jax.random.key(1), truth))
        found = jnp.array([*fit.params.values(), *fit.std_errors.values()])
        return found, found

    both = jax.jit(jax.jacrev(results, has_aux=True))
    truth = {name: float(value) for name, value in THESIS_TRUTH.items()}
    for name, found in both(truth)[0].items():
        expected = difference(lambda x: both(x)[1], truth, name, step=1e-4)
        assert_allclose(found[:3], expected[:3], rtol=1e-6, atol=1e-6)
        # A standard error dates from before the solver's last step, which moves with the truth.
        assert_allclose(found[3:], expected[3:], rtol=1e-3, atol=1e-4)


@pytest.mark.slow
def test_a_table_gives_the_exact_lives_or_gives_way():
    test = aj.pure(GAMMA, aj.constant_stress(30))
    unit = aj.pure(EXPONENTIAL, aj.constant_stress(30))
    hazards = jax.vmap(lambda k: unit.simulate(k, {"scale": 1}).failures.time)(keys(70))

    def lives(key, shape):
        return test.simulate(key, {"shape": shape, "scale": 1}).failures.time

    from_table = jax.jit(jax.vmap(lives, (0, None)))
    # At a shape of 0.05 the table's first lives underflow.
    for shape, tolerance in ((2.0, 1e-9), (0.05, 1e-10)):
        expected = stats.gamma.ppf(-np.expm1(-hazards), shape)
        assert_allclose(from_table(keys(70), shape), expected, rtol=tolerance)
    shapes = np.linspace(0.5, 5, 70)
    expected = stats.gamma.ppf(-np.expm1(-hazards), shapes[:, None])
    assert_allclose(jax.vmap(lives)(keys(70), shapes), expected, rtol=1e-10)


class Bounded(aj.Distribution):
    """Its guess lies below the longest life, where the data have no probability."""

    parameters = ("scale",)

    def log_survival(self, time, scale):
        return 4 * jnp.log1p(-jnp.minimum(time / scale, 1.0))

    def quantile(self, p, scale):
        return scale * (1 - (1 - p) ** 0.25)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "plan", "truth"),
    [
        (aj.Model(aj.Weibull()), aj.step_stress(6, [0.7]), {"shape": 1.5} | SMALL_TRUTH),
        (aj.Model(aj.LinearFailureRate()), aj.constant_stress(8), {"alpha": 0.4, "theta": 0.6}),
        (aj.Model(Bounded()), aj.constant_stress(8), {"scale": 3.0}),
    ],
    ids=["two hills", "a boundary", "scattered starts"],
)
def test_hard_samples_get_the_maxima_of_fit_batch(model, plan, truth):
    test = aj.pure(model, plan)
    samples, fits = jax.jit(jax.vmap(sample_and_fit(test), (0, None)))(keys(400), truth)
    samples = jax.tree.map(np.asarray, samples)
    expected = aj.fit_batch(model, [test.data(one(samples, i)) for i in range(400)])
    assert expected.usable.mean() > 0.5
    assert_array_equal(fits.usable, expected.usable)
    assert_trees_close(fits.params, expected.params, rtol=1e-7)
    assert_trees_close(fits.std_errors, expected.std_errors, rtol=1e-4)


@pytest.mark.slow
def test_large_samples_with_and_without_native_code_and_as_on_a_gpu(monkeypatch):
    def run():
        test = aj.pure(EXPONENTIAL, aj.constant_stress(200))
        function = jax.jit(jax.vmap(lambda k: sample_and_fit(test)(k, {"scale": 2})))
        lowered = function.lower(keys(256))
        samples, fits = lowered.compile()(keys(256))
        totals = (samples.failures.time * samples.failures.count).sum(axis=1)
        assert_allclose(fits.params["scale"], totals / 200, rtol=1e-9)
        return totals, lowered.as_text().count("xla_cpu_small_call")

    expected, native_calls = run()
    assert native_calls == (2 if compilation._TESTED else 0)
    monkeypatch.setattr(compilation, "_TESTED", False)
    assert_trees_close(run(), (expected, 0), rtol=1e-12)
    chunk = batching.InlineChunk
    monkeypatch.setattr(batching, "InlineChunk", lambda used, _, long: chunk(used, True, long))
    assert_trees_close(run(), (expected, 0), rtol=1e-12)


def test_it_lowers_for_cuda_with_no_host_callback():
    test = aj.pure(GAMMA, THESIS_PLAN)
    function = jax.jit(jax.vmap(lambda k: test.fit(test.simulate(k, THESIS_TRUTH)).params))
    text = jax.export.export(function, platforms=["cuda"])(keys(100)).mlir_module()
    assert "tensor<32x100xf64>" in text  # all lanes at once
    assert not re.search(r"xla_cpu|stablehlo\.(custom_call|send|recv|infeed|outfeed)", text)


def test_it_pickles(small):
    assert repr(pickle.loads(pickle.dumps(small))) == f"pure({EXPONENTIAL}, {SMALL_PLAN})"


def test_bad_input(small):
    key = jax.random.key(0)
    sample = small.simulate(key, SMALL_TRUTH)
    lone = aj.pure(WEIBULL, aj.constant_stress(12, [1]))
    for call, message in [
        (lambda: small.simulate(0, SMALL_TRUTH), "key must be one key"),
        (lambda: small.simulate(keys(3), SMALL_TRUTH), "use jax.vmap"),
        (lambda: small.simulate(key, {"scale_1": 1}), "lacks scale_2"),
        (lambda: small.simulate(key, [1, 2]), "must be a dict"),
        (lambda: small.simulate(key, SMALL_TRUTH | {"scale_1": -1}), "must be positive"),
        (lambda: small.simulate(key, SMALL_TRUTH | {"scale_1": np.ones(2)}), "one number"),
        (lambda: small.simulate(key, SMALL_TRUTH | {"scale_1": np.float32(1)}), "rounded"),
        (lambda: small.fit(jax.tree.map(np.float32, sample)), "rounded"),
        (lambda: small.fit(one(sample, None)), "one sample of this plan"),
        (lambda: small.fit(small.data(sample)), "use aj.fit"),
        (lambda: jax.jit(small.data)(sample), "outside jit"),
        (lambda: lone.fit(sample), "cannot be identified"),
        (lambda: aj.pure(EXPONENTIAL, 12), "plan"),
    ]:
        with pytest.raises(aj.InputError, match=message):
            call()
    with jax.enable_x64(False):
        for call in (
            lambda: small.simulate(key, SMALL_TRUTH),
            lambda: small.log_likelihood(SMALL_TRUTH, sample),
            lambda: small.fit(sample),
        ):
            with pytest.raises(aj.InputError, match="x64"):
                call()
        assert small.data(sample).count.sum() == 12

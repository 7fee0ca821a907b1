import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.random import threefry2x32_p
from numpy.testing import assert_allclose

from alt_jax.engine import compilation
from alt_jax.engine.chunks import Tiling, run
from alt_jax.engine.lanes import Shared
from alt_jax.engine.tiles import Iterative, little_work
from alt_jax.numerics.derivatives import expand
from alt_jax.numerics.linalg import invert
from alt_jax.numerics.newton import Domain, NewtonState, Outcome, ascend
from alt_jax.numerics.random import derive
from alt_jax.numerics.rewriting import repaired


def scaled(power, factor, x, unused, empty):
    return factor * x**power


@pytest.mark.parametrize("native", [True, False])
def test_any_number_of_lanes_runs_on_one_compilation(native, compilations, monkeypatch):
    monkeypatch.setattr(compilation, "_TESTED", native)
    for size in (1, 5, 16, 37):
        x = np.arange(2.0 * size).reshape(2, size)
        found = run(
            scaled, 2 + native, Tiling(4, 16), Shared(np.float64(3)), x, x, Shared(np.zeros(0))
        )
        assert_allclose(found, 3 * x ** (2 + native))
    assert len(compilations) == 1


def test_operations_that_need_the_runtime_still_work():
    x = np.random.default_rng(0).random((5, 9))
    assert_allclose(
        run(lambda _, x: jnp.sort(x, axis=0), None, Tiling(4, 8), x), np.sort(x, axis=0)
    )


def test_invert_matches_numpy_and_flags_indefinite_matrices(x64):
    factors = np.random.default_rng(0).standard_normal((4, 4, 3))
    matrices = np.einsum("ikl,jkl->ijl", factors, factors)
    matrices[1, 1, 2] = -1
    free = np.array([True, True, False, True])
    inverse, definite = invert(jnp.array(matrices), free[:, None])
    assert definite.tolist() == [True, True, False]
    block = np.ix_(free, free)
    assert_allclose(inverse[..., 0][block], np.linalg.inv(matrices[..., 0][block]))
    assert not inverse[2].any()


@pytest.mark.slow
@pytest.mark.parametrize("size", [2, 7])
def test_both_ways_of_taking_a_hessian(size, x64):
    point = np.random.default_rng(0).random((size, 3))
    weights = np.arange(1.0, size + 1)
    found = expand(
        lambda u: jnp.exp(sum(w * x for w, x in zip(weights, u, strict=True))), jnp.array(point)
    )
    value = np.exp(weights @ point)
    assert_allclose(found.gradient, weights[:, None] * value)
    assert_allclose(found.hessian, np.outer(weights, weights)[..., None] * value)


CLIMB = Iterative(ascend, NewtonState.starting_at)
SURFACES = {
    "curved valley": (lambda x, y: -100 * (y - x**2) ** 2 - (1 - x) ** 2, Outcome.INTERIOR),
    "asymptote": (lambda x, y: -jnp.exp(-x) - y**2, Outcome.UNBOUNDED),
    "slope": (lambda x, y: x - y**2, Outcome.UNBOUNDED),
    "ridge": (lambda x, y: -((y - jnp.exp(x)) ** 2), Outcome.UNBOUNDED),
    "undefined": (lambda x, y: jnp.nan * x * y, Outcome.STALLED),
}


@pytest.mark.parametrize("in_parts", [False, True])
@pytest.mark.parametrize("name", SURFACES)
def test_newton_tells_a_maximum_from_its_imitations(name, in_parts):
    surface, outcome = SURFACES[name]
    domain = Domain(np.ones((2, 1), bool), np.ones((2, 1), bool), None)

    def prepare(_):
        return lambda point: (expand(lambda u: surface(*u), point),)

    def evaluator(part):
        return part(prepare, None)

    first = np.random.default_rng(0).normal(size=(2, 21)), np.zeros(21, bool)
    tiling = Tiling(6, 24, quick=True, in_parts=in_parts)
    found = run(CLIMB, evaluator, tiling, (), (Shared(domain),), first)
    assert (found.outcome == outcome).all()
    if outcome == Outcome.INTERIOR:
        assert_allclose(found.point, 1, rtol=1e-7)


def test_our_threefry_is_jaxs(x64):
    words = np.random.default_rng(0).integers(2**32, size=(4, 9), dtype=np.uint32)
    np.testing.assert_array_equal(derive(words[:2], *words[2:]), threefry2x32_p.bind(*words))


def test_rewriting_keeps_a_users_values_and_derivatives(x64):
    def plain(x, y):
        return x**y + jnp.log1p(jnp.abs(x)) * jnp.expm1(y) + jnp.where(x > 1, jnp.log(1 + x * x), 0)

    x, y = jnp.array(np.meshgrid([-2.0, 0.0, 1e-9, 3.0], [-1.0, 0.0, 0.5, 2.0, 3.0]))
    ours = jax.jit(repaired(plain))
    assert "stablehlo.log" not in ours.lower(x, y).as_text()
    assert_allclose(ours(x, y), plain(x, y), rtol=1e-13)
    slopes = [jax.jit(jax.grad(f, (0, 1)))(3.0, 0.5) for f in (ours, plain)]
    assert_allclose(*slopes, rtol=1e-13)


@pytest.mark.parametrize("short", [False, True])
def test_both_forms_of_derivatives_are_the_closed_ones(short, x64):
    a, b = point = np.array([[0.5, 2.0], [3.0, -1.0]])
    with little_work(short):
        value, gradient, hessian = expand(lambda u: u[0] ** 3 * jnp.exp(u[1]), point)
    assert_allclose(value / np.exp(b), a**3)
    assert_allclose(gradient / np.exp(b), [3 * a**2, a**3])
    assert_allclose(hessian / np.exp(b), [[6 * a, 3 * a**2], [3 * a**2, a**3]])

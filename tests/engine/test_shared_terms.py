"""The change to each trace before it is compiled, which must alter no result."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose, assert_array_equal

from alt_jax.engine.compilation import Compiled, materialise
from alt_jax.engine.devices import cpu
from alt_jax.engine.jaxprs import with_each_trace
from alt_jax.engine.shared_terms import with_shared_terms_stored

X, Y = np.linspace(0.5, 2, 8), np.linspace(-1, 3, 8)


def compiled(function, *arguments):
    return Compiled(function, native=True, quick=False, device=cpu())(*arguments)


def operations(function, *arguments):
    """Return the changed trace's text, in which each store is named."""
    (store,) = jax.make_jaxpr(materialise)(X).eqns
    changed = with_each_trace(
        functools.partial(with_shared_terms_stored, store.primitive), function
    )
    return str(jax.make_jaxpr(changed)(*arguments))


def horner(x):
    return functools.reduce(lambda value, k: value * x + k, range(2, 8), x)


def test_terms_that_only_look_alike_stay_apart(x64):
    def terms(xp, x, y):
        one = xp.ones((3, 8))
        by_order = x - y, y - x, x / y, y / x, x * y, y * x, x * x, x + x
        by_constant = x * 2, x * 3, x**2, x**3, xp.copysign(x, 0.0), xp.copysign(x, -0.0)
        by_array = x * X[::-1], x * Y, x * np.float32(0.1), x * 0.1
        return *by_order, *by_constant, *by_array, x * one, x * one[0], x[:4], x[4:]

    for found, expected in zip(
        compiled(functools.partial(terms, jnp), X, Y), terms(np, X, Y), strict=True
    ):
        assert found.shape == expected.shape
        assert_allclose(found, expected, rtol=1e-15)


def test_a_function_that_is_called_twice_gets_each_calls_arguments(x64):
    called = jax.jit(horner)

    def function(x, y):
        looped = lax.fori_loop(0, 2, lambda _, z: called(z / 9) / 9, x)
        return called(x), called(y), looped, lax.cond(y[0] < 0, called, jnp.exp, y)

    expected = horner(X), horner(Y), horner(horner(X / 9) / 9 / 9) / 9, horner(Y)
    assert_allclose(compiled(function, X, Y), expected, rtol=1e-13)


def test_random_numbers_are_the_same(x64):
    def draws(words):
        key = jax.random.wrap_key_data(words)
        return [jax.random.bits(k, (5,)) for k in (key, key, *jax.random.split(key))]

    words = np.array([3, 4], np.uint32)
    assert_array_equal(compiled(draws, words), draws(words))


@jax.custom_vjp
def doubled(x):
    return 2 * x


doubled.defvjp(lambda x: (2 * x, None), lambda _, slope: (2 * slope,))
KEY = jax.random.key(1)
UNUSUAL = {
    "an integer's derivative": lambda x: (
        jax.jvp(lambda x, n: jax.nn.relu(x) * n, (x, 3), (x, np.zeros((), jax.float0)))[1]
        + jnp.broadcast_to(np.zeros((), jax.float0), (2,)).size
    ),
    "a gradient with a rule": jax.grad(lambda x: jax.checkpoint(doubled)(x * x).sum()),
    "a scan": lambda x: lax.scan(lambda sum, y: (sum + y, sum * y), 1.0, x)[1],
    "a sort and a scatter": lambda x: jnp.sort(-x).at[jnp.argsort(x)[:2]].add(1),
    "linear algebra": lambda x: jnp.linalg.solve(jnp.diag(x) + 1, x),
    "a constant key": lambda x: jax.random.gamma(KEY, x),
    "complex numbers": lambda x: jnp.fft.fft(x * 1).real * (1 + 0j),
    "a callback": lambda x: jax.pure_callback(
        np.sin, jax.ShapeDtypeStruct((8,), "float32"), x.astype("float32")
    ),
    "no elements": lambda x: x + (x[:0] * 1).sum(),
}


@pytest.mark.parametrize("name", UNUSUAL)
def test_whatever_a_user_may_write_passes_through(x64, name):
    assert_allclose(compiled(UNUSUAL[name], X), UNUSUAL[name](jnp.asarray(X)), rtol=1e-12)


def test_equal_side_effects_all_happen(x64):
    seen = []

    def function(x):
        for _ in range(2):
            jax.debug.callback(seen.append, x)
        return x

    compiled(function, X).block_until_ready()
    jax.effects_barrier()
    assert len(seen) == 2


@pytest.mark.parametrize("in_a_loop", [False, True])
def test_only_a_long_term_that_several_results_need_is_stored(x64, in_a_loop):
    def stores(step):
        looped = functools.partial(lax.fori_loop, 0, 2, lambda _, pair: step(*pair))
        text = operations(looped if in_a_loop else lambda pair: step(*pair), (X, Y))
        return text.count("alt_jax_materialise")

    assert stores(lambda x, y: (horner(x) * y, jax.jit(horner)(x) - y)) == 1
    assert stores(lambda x, y: (horner(x) * y, horner(y) - x)) == 0
    assert stores(lambda x, y: ((x + 1) * y, (x + 1) - y)) == 0

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from alt_jax.engine.precision import double_precision
from alt_jax.engine.tracing import NUMBER, Traced


def with_rule(slope):
    function = jax.custom_jvp(lambda x: 2 * x)
    function.defjvp(lambda x, dx: (2 * x[0], slope * dx[0]))
    return function


def large(k):
    array = np.ones(5000)
    array[2500] = k
    return lambda x: (array * x).sum()


@pytest.mark.parametrize(
    "build",
    [
        large,
        with_rule,
        lambda k: jax.jit(with_rule(k)),
        lambda k: lambda x: x * (1 + k * 2.0**-52),
        lambda k: lambda x: x**k,
        lambda k: lambda x: (np.array([1.0, k]) * x).sum(),
        lambda k: lambda x: x - 1 if k == 2 else 1 - x,
        lambda k: jax.jit(large(k)),
        lambda k: lambda x: lax.cond(x > 0, large(k), jnp.sin, x),
        lambda k: lambda x: lax.fori_loop(0, k, lambda _, y: y * x, x),
        lambda k: lambda x: x * jax.random.normal(jax.random.key(k)),
        lambda k: (lambda key: lambda x: x * jax.random.normal(key))(jax.random.key(k)),
        lambda k: lambda x: jax.scipy.special.log_ndtr(k * x),
        lambda k: lambda x: jax.scipy.special.betainc(x, k, 0.5),
    ],
)
def test_traces_are_equal_just_when_the_functions_are(build):
    first, again, other = (Traced(build(k), NUMBER) for k in (2, 2, 3))
    assert len({first, again}) == 1
    assert first != other


def test_a_trace_keeps_its_values():
    array = np.ones(5000)
    traced = Traced(lambda x: (array * x).sum(), NUMBER)
    array[:] = 0
    with double_precision():
        assert traced(np.float64(2)) == 10_000

import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose

from alt_jax.numerics.moments import area


def test_three_derivatives_are_those_of_the_closed_form(x64):
    nodes = np.linspace(-8, 8, 32)
    rule = nodes, np.full(32, nodes[1] - nodes[0]), 0.0

    def summed(u):
        return area(lambda v, x: v[0] * x - v[1] * x * x / 2, tuple(u), rule)

    def exact(u):
        return jnp.sqrt(2 * np.pi / u[1]) * jnp.exp(u[0] ** 2 / (2 * u[1]))

    point = jnp.array([0.4, 1.3])
    for derivative in jax.jacrev, jax.jacfwd, jax.jacfwd:
        summed, exact = derivative(summed), derivative(exact)
        assert_allclose(jax.jit(summed)(point), exact(point), rtol=1e-8)

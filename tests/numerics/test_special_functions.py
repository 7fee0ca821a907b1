import itertools

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from alt_jax.numerics import elementary
from alt_jax.numerics.beta import log_incomplete_beta
from alt_jax.numerics.gamma import inverse_log_upper_gamma, log_gamma, log_incomplete_gamma
from alt_jax.numerics.lambert import lower_lambert_excess
from alt_jax.numerics.normal import inverse_log_normal_tail, log_normal_tail

pytestmark = pytest.mark.usefixtures("x64")
SHAPES = [0.02, 0.2, 1.0, 2.0, 7.3, 50.0, 100.5, 2000.0]
WIDE = np.concatenate([np.logspace(-300, 300, 61), np.linspace(0.01, 3, 300)])


@pytest.fixture(autouse=True)
def digits():
    with mp.workdps(50):
        yield


def exact(function, *columns):
    return np.array([float(function(*map(mp.mpf, row))) for row in zip(*columns, strict=True)])


def log1mexp(x):
    return mp.log(-mp.expm1(x)) if x > -1 else mp.log1p(-mp.exp(x))


@pytest.mark.parametrize(
    ("ours", "theirs", "x"),
    [
        (elementary.log, mp.log, WIDE),
        (elementary.log1p, mp.log1p, np.concatenate([WIDE, -WIDE[WIDE < 1]])),
        (elementary.expm1, mp.expm1, np.concatenate([WIDE[WIDE < 700], -WIDE[WIDE < 1e9]])),
        (elementary.log1mexp, log1mexp, -WIDE[WIDE < 700]),
        (elementary.softplus, lambda x: mp.log1p(mp.exp(x)), np.linspace(-700, 900, 161)),
    ],
)
def test_elementary_functions_are_good_to_rounding(ours, theirs, x):
    assert_allclose(jax.jit(ours)(x), exact(theirs, x), rtol=2e-15)


def test_log_at_the_edges_of_its_domain():
    x = jnp.array([0, -0.0, jnp.inf, -1, jnp.nan])
    np.testing.assert_array_equal(elementary.log(x), [-np.inf, -np.inf, np.inf, np.nan, np.nan])
    np.testing.assert_array_equal(elementary.log1mexp(x[:2]), -np.inf)


def test_log_takes_numbers_below_the_normal_range_for_zero():
    x = np.array([1e-320, 2e-308, 2.3e-308])
    for log in (elementary.log, jax.jit(elementary.log)):
        assert_allclose(log(x), [-np.inf, -np.inf, np.log(x[2])], rtol=1e-15)
    assert elementary.log(1e-320) == jax.jit(lambda: elementary.log(1e-320))() == -np.inf


def test_log_gamma_and_its_derivatives():
    a = np.logspace(-3, 6, 40)
    functions = [log_gamma, jax.grad(log_gamma), jax.grad(jax.grad(log_gamma))]
    for ours, theirs in zip(
        functions, [mp.loggamma, mp.digamma, lambda a: mp.psi(1, a)], strict=True
    ):
        assert_allclose(jax.jit(jax.vmap(ours))(a), exact(theirs, a), rtol=1e-13, atol=1e-14)


def test_a_third_derivative_in_the_shape_is_refused_not_zero():
    with pytest.raises(NotImplementedError, match="two derivatives"):
        jax.make_jaxpr(jax.grad(jax.grad(jax.grad(log_gamma))))(2.0)


def log_tail(a, x, upper):
    lower_side = x < a
    small = (
        mp.gammainc(a, 0, x, regularized=True)
        if lower_side
        else mp.gammainc(a, x, regularized=True)
    )
    return mp.log1p(-small) if lower_side == upper else mp.log(small)


def points(a):
    around = a + np.sqrt(a) * np.array([-6, -2, -0.5, 0.01, 1, 3, 8, 30])
    switch = a + 2 + min(2 * np.sqrt(a), 10)  # from the series to the continued fraction
    return [
        1e-300,
        1e-12,
        a / 20,
        *around[around > 0],
        switch - 0.01,
        switch + 0.01,
        a + 20,
        800 + 2 * a,
        1e6 * a,
    ]


@pytest.mark.parametrize("upper", [True, False])
def test_incomplete_gamma_values(upper):
    shapes = [*np.geomspace(0.02, 2000, 26), 99.9, 100.1]
    a, x = np.array([(a, x) for a in shapes for x in points(a)]).T
    # One at a time, so that no point borrows the depth that another needs.
    ours = jax.lax.map(lambda p: log_incomplete_gamma(*p, upper=upper), (a, x))
    assert_allclose(ours, exact(lambda a, x: log_tail(a, x, upper), a, x), rtol=1e-10, atol=1e-300)


@pytest.mark.parametrize("upper", [True, False])
def test_incomplete_gamma_derivatives(upper):
    def ours(u):
        return log_incomplete_gamma(*jnp.exp(u), upper=upper)

    derivatives = jax.jit(lambda u: (jax.grad(ours)(u), jax.hessian(ours)(u)))
    h = mp.mpf(10) ** -12
    for a, x in ((shape, x) for shape in SHAPES for x in points(shape)[:-1]):
        f = {
            (i, j): log_tail(a * mp.exp(i * h), x * mp.exp(j * h), upper)
            for i, j in itertools.product((-1, 0, 1), repeat=2)
        }
        mixed = (f[1, 1] - f[1, -1] - f[-1, 1] + f[-1, -1]) / 4
        first = np.array([f[1, 0] - f[-1, 0], f[0, 1] - f[0, -1]]) / (2 * h)
        second = (
            np.array(
                [
                    [f[1, 0] - 2 * f[0, 0] + f[-1, 0], mixed],
                    [mixed, f[0, 1] - 2 * f[0, 0] + f[0, -1]],
                ]
            )
            / h**2
        )
        scale = float(abs(first).max())
        for found, wanted in zip(derivatives(np.log([a, x])), (first, second), strict=True):
            assert_allclose(
                found,
                wanted.astype(float),
                rtol=1e-8,
                atol=1e-8 * scale + 1e-290,
                err_msg=f"{a} {x}",
            )


def log_beta_tail(a, b, logit, upper):
    log_x, log_y = -elementary.softplus(-logit), -elementary.softplus(logit)
    return log_incomplete_beta(a, b, log_x, log_y, upper=upper)


@pytest.mark.parametrize("upper", [True, False])
def test_incomplete_beta_values(upper):
    a, b, z = np.array(list(itertools.product(SHAPES, SHAPES, [-8, -2, -0.01, 0.01, 1, 8]))).T
    logit = np.log((a + 1) / (b + 1)) + z * np.sqrt(1 / a + 1 / b)
    ours = jax.lax.map(lambda p: log_beta_tail(*p, upper), (a, b, logit))
    # SciPy is given whichever of x and 1 − x is the smaller.
    arguments = np.where(logit < 0, a, b), np.where(logit < 0, b, a), special.expit(-abs(logit))
    near, far = special.betainc(*arguments), special.betaincc(*arguments)
    tail, rest = np.where((logit < 0) != upper, [near, far], [far, near])
    with np.errstate(divide="ignore"):
        theirs = np.where(tail < 0.5, np.log(tail), np.log1p(-rest))
    known = np.minimum(tail, rest) > 1e-290
    assert_allclose(ours[known], theirs[known], rtol=1e-9)


def test_incomplete_beta_derivatives():
    def ours(u):
        return log_beta_tail(*u, upper=True)

    def theirs(a, b, logit):
        return mp.log(mp.betainc(b, a, 0, 1 / (1 + mp.exp(logit)), regularized=True))

    derivatives = jax.jit(lambda u: (jax.jacfwd(ours)(u), jax.hessian(ours)(u)))
    axes = np.eye(3, dtype=int)
    for u in [(1.0, 1.0, 0.3), (0.05, 3.0, -2.0), (40.0, 0.3, 3.4), (7.0, 20.0, 30.0)]:
        first = [float(mp.diff(theirs, u, i.tolist())) for i in axes]
        second = [[float(mp.diff(theirs, u, (i + j).tolist())) for i in axes] for j in axes]
        for found, wanted in zip(derivatives(np.array(u)), (first, second), strict=True):
            assert_allclose(found, wanted, rtol=1e-8, atol=1e-10)


def test_inverse_incomplete_gamma():
    a, hazard = np.array(
        list(itertools.product(SHAPES, [1e-200, 1e-20, 1e-5, 0.1, 0.7, 4, 40, 2000]))
    ).T
    keep = hazard > 1e-290**a  # below that, x itself underflows
    a, hazard = a[keep], hazard[keep]
    x = jax.jit(inverse_log_upper_gamma)(a, -hazard)
    assert_allclose(exact(lambda a, x: -log_tail(a, x, True), a, np.array(x)), hazard, rtol=1e-10)


def test_lower_lambert_w():
    c, h = np.array(list(itertools.product(np.logspace(-6, 6, 13), np.logspace(-12, 4, 33)))).T
    theirs = exact(
        lambda c, h: -mp.lambertw(-(1 + c) * mp.exp(-1 - c - h), -1).real / (1 + c) - 1, c, h
    )
    assert_allclose(jax.jit(lower_lambert_excess)(c, h), theirs, rtol=1e-9)


def test_normal_tail():
    z = np.concatenate([np.linspace(-36, 36, 145), [50, 1e3, 1e8]])
    theirs = exact(lambda z: mp.log1p(-mp.ncdf(z)) if z < 0 else mp.log(mp.ncdf(-z)), z)
    assert_allclose(jax.jit(log_normal_tail)(z), theirs, rtol=1e-12)
    assert_allclose(jax.jit(inverse_log_normal_tail)(theirs[:145]), z[:145], atol=1e-12)

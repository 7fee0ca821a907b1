"""Small models with answers in closed form. Pickles in tests/data name them, so they must stay."""

import jax
import jax.numpy as jnp

import alt_jax as aj


class Waits(aj.CustomModel):
    """Exponential lives. A plan is their number."""

    parameters = ("mean",)

    def simulate(self, key, params, plan):
        return params["mean"] * jax.random.exponential(key, (plan,))

    def log_likelihood(self, params, sample):
        return jnp.sum(-jnp.log(params["mean"]) - sample / params["mean"])

    def log_survival(self, time, params, stress):
        return -time / params["mean"] * (1.0 if stress is None else stress)


class Coin(aj.CustomModel):
    """A binomial count, whose chance is `percent`/100."""

    parameters, bounds = ("percent",), {"percent": (0, 100)}

    def simulate(self, key, params, plan):
        return {
            "hits": (100 * jax.random.uniform(key, (plan,)) < params["percent"]).sum(),
            "of": plan,
        }

    def log_likelihood(self, params, sample):
        p = params["percent"] / 100
        return sample["hits"] * jnp.log(p) + (sample["of"] - sample["hits"]) * jnp.log1p(-p)


def results(store=None):
    fit, prior = aj.fit(Waits(), [1.0, 2.0, 3.0, 6.0]), {}
    samples = aj.simulate(Coin(), 20, {"percent": 30}, 5, seed=0)
    return {
        "fit": fit,
        "bootstrap": fit.bootstrap(49, seed=0, plan=4),
        "posterior": aj.posterior(Coin(), {"hits": 3, "of": 10}, prior, draws=200),
        "samples": samples,
        "fits": aj.fit_batch(Coin(), samples),
        "study": study(store),
    }


def study(store=None, replications=3):
    plans, targets = aj.grid(lambda n: n, n=[4, 6]), {"median": aj.Quantile(0.5)}
    options = {"targets": targets, "replications": replications, "seed": 0, "store": store}
    return aj.study(Waits(), plans, {"mean": 2}, **options)

"""Built-in models written again as a `CustomModel`, for the benchmark and for the tests."""

import re
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import alt_jax as aj

BOLTZMANN = 8.617333262e-5


class WeibullArrhenius(aj.CustomModel):
    """A plan is the units at each level, the levels in °C, and the stop time."""

    parameters, real = ("shape", "a", "activation_energy"), ("a", "activation_energy")

    def log_scale(self, params: Any, celsius: Any) -> Any:
        return params["a"] + params["activation_energy"] / (BOLTZMANN * (celsius + 273.15))

    def simulate(self, key: Any, params: Any, plan: Any) -> Any:
        n, levels, stop = plan
        celsius = np.repeat(np.array(levels, float), n)
        hazard = jax.random.exponential(key, celsius.shape)
        life = jnp.exp(self.log_scale(params, celsius) + jnp.log(hazard) / params["shape"])
        return jnp.minimum(life, stop), life <= stop, celsius

    def log_likelihood(self, params: Any, sample: Any) -> Any:
        time, failed, celsius = sample
        log_hazard = params["shape"] * (jnp.log(time) - self.log_scale(params, celsius))
        log_rate = log_hazard + jnp.log(params["shape"]) - jnp.log(time)
        return jnp.sum(jnp.where(failed, log_rate, 0.0) - jnp.exp(log_hazard))

    def log_survival(self, time: Any, params: Any, stress: Any) -> Any:
        return -jnp.exp(params["shape"] * (jnp.log(time) - self.log_scale(params, stress)))

    def guess(self, sample: Any) -> dict[str, Any]:
        return {"a": jnp.log(sample[0].mean())}


class GammaSteps(aj.CustomModel):
    """A plan is the units, the failures at which the test stops, and the time of the change."""

    parameters = ("shape", "scale_1", "scale_2")

    def simulate(self, key: Any, params: Any, plan: Any) -> Any:
        n, r, change = plan
        hazard = jnp.cumsum(jax.random.exponential(key, (r,)) / np.arange(n, n - r, -1))
        age = aj.Gamma().quantile(-jnp.expm1(-hazard), shape=params["shape"], scale=1.0)
        before = jnp.minimum(age, change / params["scale_1"])
        return params["scale_1"] * before + params["scale_2"] * (age - before), n - r, change

    def log_likelihood(self, params: Any, sample: Any) -> Any:
        time, survivors, change = sample
        before, standard = jnp.minimum(time, change), {"shape": params["shape"], "scale": 1.0}
        age = before / params["scale_1"] + (time - before) / params["scale_2"]
        scale = jnp.where(time <= change, params["scale_1"], params["scale_2"])
        failures = aj.Gamma().log_density(age, **standard) - jnp.log(scale)
        return failures.sum() + survivors * aj.Gamma().log_survival(age[-1], **standard)


def manual_studies() -> dict[str, str]:
    """Return the code of each study in the manual, by its heading."""
    page = (Path(__file__).parents[1] / "docs/custom-models.md").read_text(encoding="utf-8")
    return dict(re.findall(r"^### (.*?)\n.*?^```python\n(.*?)^```", page, re.M | re.S))


def manual_model(heading: str) -> aj.CustomModel:
    """Return the model of one of the manual's studies, without running the study."""
    variables: dict[str, Any] = {}
    exec(manual_studies()[heading].rpartition("\n\n\n")[0], variables)
    return next(x for x in variables.values() if isinstance(x, type))()

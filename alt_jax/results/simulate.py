"""Simulated data sets."""

from collections.abc import Mapping
from typing import Any

from alt_jax import limits
from alt_jax.engine.lanes import join
from alt_jax.engine.threads import map_spans
from alt_jax.inference.simulation import Simulation


def simulate(model: Any, plan: Any, truth: Mapping[str, float], size: int, *, seed: int) -> Any:
    """Run the plan `size` times, on units whose lives follow the model at the parameters `truth`.

    Sample i depends only on the seed and on i, not on `size`.

    >>> import alt_jax as aj
    >>> plan = aj.step_stress(40, [4], censoring=aj.TypeII(30))
    >>> truth = {"shape": 2, "scale_1": 2.718, "scale_2": 1.649}
    >>> aj.simulate(aj.Model(aj.Gamma()), plan, truth, 1000, seed=0)[17]
    Data(40 units: 30 failed, 10 censored)
    """
    size = limits.counted(size, "size", "replications")
    simulation = Simulation(model, plan, truth, seed)
    limits.check_memory(
        2 * size * simulation.sampler.bytes_a_sample,  # held in the chunks, and again once joined
        f"{size:,} samples",
        "Draw fewer, or use study, which keeps only each sample's results.",
    )
    sample = join(map_spans(simulation.samples, size, simulation.tiling.width))
    return simulation.as_datasets(sample)

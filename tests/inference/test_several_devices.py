"""`aj.pure` on two CPU devices, which a process must ask for before JAX starts."""

import subprocess
import sys

import pytest

PROGRAM = """
import contextlib, sys, jax, numpy as np
jax.config.update("jax_num_cpu_devices", 2)
jax.config.update("jax_enable_x64", True)
import alt_jax as aj
from jax.sharding import AxisType, NamedSharding

if sys.argv[1] == "fit":
    test = aj.pure(aj.Model(aj.Exponential()), aj.constant_stress(10, censoring=aj.TypeII(6)))

    def replicate(key, scale):
        def estimate(scale):
            return test.fit(test.simulate(key, {"scale": scale})).params["scale"]

        return jax.value_and_grad(estimate)(scale)
else:  # the gamma's likelihood has loops of its own
    test = aj.pure(aj.Model(aj.Gamma()), aj.constant_stress(10, censoring=aj.TypeII(6)))

    def replicate(key, scale):
        truth = {"shape": scale + 1, "scale": scale}
        return jax.value_and_grad(test.log_likelihood)(truth, test.simulate(key, truth))

given = jax.random.split(jax.random.key(0), 70), np.linspace(1, 2, 70)
study, split = jax.vmap(replicate), jax.P("replicates")
expected = jax.jit(study)(*given)
for kind, manual in (AxisType.Auto, False), (AxisType.Explicit, False), (AxisType.Explicit, True):
    mesh = jax.make_mesh((2,), ("replicates",), (kind,))
    run = jax.shard_map(study, mesh=mesh, in_specs=split, out_specs=split) if manual else study
    with jax.set_mesh(mesh) if sys.argv[1] == "likelihood" else contextlib.nullcontext():
        found = jax.jit(run)(*jax.device_put(given, NamedSharding(mesh, split)))
    for ours, plain in zip(*map(jax.tree.leaves, (found, expected)), strict=True):
        np.testing.assert_allclose(ours, plain, rtol=1e-10, atol=1e-12)
        assert [x.data.shape for x in ours.addressable_shards] == [(35,), (35,)]
"""


@pytest.mark.parametrize("function", ["fit", pytest.param("likelihood", marks=pytest.mark.slow)])
def test_each_device_gives_the_unsharded_numbers_for_its_share(function):
    subprocess.run([sys.executable, "-c", PROGRAM, function], check=True)

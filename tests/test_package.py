import ast
import graphlib
import os
import pickle
import re
import subprocess
import sys
from pathlib import Path

import pytest

import alt_jax as aj
from alt_jax.cli import main
from alt_jax.pickling.states import KINDS

ROOT = Path(aj.__file__).parent
# A module may import from its own room and from those before it.
ROOMS = [
    "errors", "validation", "limits", "writing", "serialise", "cause_names", "ranges", "engine",
    "numerics", "inference.targets.scales", "inference.targets.stacks", "inference.draws",
    "inference.parametrization", "inference.estimates", "inference.screening",
    "inference.estimator", "inference.neighbourhood", "inference.interface", "inference.simulation",
    "inference.users_code", "inference.targets", "inference.solvers", "inference.bayes",
    "inference.estimators", "inference.intervals", "inference.hypotheses", "inference", "studies",
    "distributions", "stress", "targets", "custom",
    "life", "degradation", "results", "planning", "pickling", "model", "experiment", "files",
    "datasets", "plots", "public", "demo", "cli", "",
]  # fmt: skip
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix("__init__").strip("."): path
    for path in ROOT.rglob("*.py")
}


def imported_by(module):
    """Imports inside functions, or only for type checkers, count too."""
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("alt_jax"):
            source = node.module.removeprefix("alt_jax").strip(".")
            for name in (alias.name for alias in node.names if alias.name != "__version__"):
                inner = f"{source}.{name}".strip(".")
                yield inner if inner in MODULES else source


def room(module):
    return next(k for k, name in enumerate(ROOMS) if f"{module}.".startswith(f"{name}."))


def test_imports_point_down():
    for module in MODULES:
        for other in imported_by(module):
            assert room(other) <= room(module), (module, other)


def test_inference_studies_and_the_bootstrap_know_only_the_interface():
    """They lie below every kind of model, or in `results`, import none."""
    kinds = "distributions", "custom", "life", "degradation"
    assert max(room("inference"), room("studies")) < min(map(room, kinds))
    for name in "batch", "bayes_batch", "bootstrap", "bounds", "pure", "simulate", "summary":
        assert not [x for x in imported_by(f"results.{name}") if x.startswith(kinds)]
    assert not [x for y in MODULES if y.startswith("life") for x in imported_by(y) if "custom" in x]


def test_no_files_import_each_other_in_a_circle():
    graph = {module: set(imported_by(module)) for module in MODULES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


def test_no_module_touches_the_underscored_members_of_another():
    for module, path in MODULES.items():
        if module.startswith("pickling."):  # whose one job is to read what results hold
            continue
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        own = {"_replace", "_asdict", "_fields", "_make"}  # a NamedTuple's, which are public
        own |= {"_repr_html_"}  # as is what notebooks call
        own |= {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        for node in nodes:
            if isinstance(getattr(node, "ctx", None), ast.Store):
                own.add(getattr(node, "id", None) or getattr(node, "attr", None))
        for node in nodes:
            if isinstance(node, ast.Attribute) and re.fullmatch(r"_[a-z]\w*", node.attr):
                inherited = ast.unparse(node.value) in ("self", "super()")
                assert inherited or node.attr in own, (module, node.attr)


def test_importing_changes_no_jax_setting_and_starts_nothing():
    program = """
import sys, jax
before = dict(jax.config.values)
from alt_jax import *
assert {name: jax.config.values[name] for name in before} == before
slow = {"jaxopt", "optax", "matplotlib", "distributed", "scipy.optimize", "scipy.stats"}
assert not slow & set(sys.modules)
jax.config.update("jax_num_cpu_devices", 3)  # refused once JAX has started
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_the_names_load_on_first_use():
    program = """
import sys, alt_jax as aj
assert aj.__version__ and not hasattr(aj, "__wrapped__")
assert not {"jax", "numpy", "pandas"} & set(sys.modules)
assert {"Weibull", "datasets", "fit", "__all__"} <= set(dir(aj))
assert aj.fit is sys.modules["alt_jax.results.fit"].fit and not hasattr(aj, "fitt")
import cloudpickle
assert cloudpickle.loads(cloudpickle.dumps(lambda: aj.Weibull()))() == aj.Weibull()
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_a_result_pickles_as_a_state_however_it_was_imported():
    program = """
import pickle
from alt_jax.life.observed.data import Data
assert b"restore" in pickle.dumps(Data([1, 2]))
"""
    subprocess.run([sys.executable, "-c", program], check=True)
    for kind in KINDS.values():
        assert kind.cls.__module__.split(".")[1] in aj._SUBPACKAGES_WITH_RESULTS


@pytest.mark.slow
def test_settings_for_debugging_jax_change_no_result():
    program = """
import alt_jax as aj, numpy as np
model, data = aj.Model(aj.Exponential()), aj.constant_stress(4).observe([1, 2, 3, 6])
fit = aj.fit(model, data)
rate = fit.intervals("wald", targets={"rate": lambda p: 1 / p["scale"]}).upper["rate"]
drawn = aj.simulate(model, data.plan, fit.params, 1, seed=0)[0]
found = rate, aj.log_likelihood(model, data)(fit.params), aj.Weibull().quantile(1.0, 2.0, 3.0)
np.testing.assert_allclose(found, [(1 + 1.959964 / 2) / 3, -4 * np.log(3) - 4, np.inf])
assert drawn.event.sum() == 4
"""
    settings = dict.fromkeys(["DISABLE_JIT", "DEBUG_INFS", "DEBUG_NANS", "CHECK_TRACER_LEAKS"], "1")
    settings |= {
        "TRANSFER_GUARD": "disallow",
        "NUMPY_RANK_PROMOTION": "raise",
        "NUMPY_DTYPE_PROMOTION": "strict",
        "ENABLE_X64": "1",
    }
    environment = os.environ | {f"JAX_{name}": value for name, value in settings.items()}
    subprocess.run([sys.executable, "-c", program], check=True, env=environment)


@pytest.mark.parametrize(
    "build",
    [
        lambda x: aj.Model(aj.Weibull(), [aj.InversePower(), aj.Arrhenius("CK"[x - 1])]),
        lambda x: aj.step_stress(9, [x], [(1, 2), (3, 4)], aj.ProgressiveTypeI([1, 2], [3])),
        lambda x: aj.Plan([aj.Group(3, aj.Cyclic(aj.Ramp(1, x), 5), aj.HybridTypeII(4, 2))]),
    ],
)
def test_models_and_plans_are_values(build):
    value = build(1)
    assert (
        len({value, build(1), pickle.loads(pickle.dumps(value)), eval(repr(value), vars(aj))}) == 1
    )
    assert value != build(2)


@pytest.mark.slow
def test_the_demo(capsys):
    assert main(["demo", "--replications", "20", "--resamples", "99"]) == 0
    printed = capsys.readouterr().out
    assert printed.isascii()  # so any terminal can show it
    assert all(word in printed for word in ("Solar", "bias", "mse", "student-log", "2,000 fits in"))

"""Accelerated life tests: fitting, the bootstrap, simulation studies and planning, in JAX."""

# JAX and pandas take seconds to import, and `alt-jax --help` needs neither. So the names, which
# public.py lists, load on first use.

import importlib
import importlib.metadata
import importlib.util
import sys
import types
import typing

from alt_jax.engine import garbage as _garbage

if typing.TYPE_CHECKING:
    from alt_jax import plots as plots
    from alt_jax.public import *  # noqa: F403

__version__ = importlib.metadata.version("alt-jax")

_SUBPACKAGES_WITH_RESULTS = (
    "custom", "degradation", "experiment", "inference", "life", "model", "planning", "results",
    "studies", "targets",
)  # fmt: skip


class _Package(types.ModuleType):
    """The package's module type, which imports subpackages and public names on first use."""

    def __getattr__(self, name: str) -> typing.Any:
        if name.isidentifier() and importlib.util.find_spec(f"alt_jax.{name}"):
            return importlib.import_module(f"alt_jax.{name}")
        if name == "__all__" or not name.startswith("_"):
            self._load()
        if name not in vars(self):
            raise AttributeError(f"module 'alt_jax' has no attribute {name!r}", name=name, obj=self)
        return vars(self)[name]

    def __dir__(self) -> list[str]:
        self._load()
        return list(vars(self))

    def __setattr__(self, name: str, value: typing.Any) -> None:
        super().__setattr__(name, value)
        # Python binds a subpackage here before it imports any file in it. So pickling is set up
        # before a result's class is used, even if a pickle in a new process is what imports it.
        if name in _SUBPACKAGES_WITH_RESULTS:
            importlib.import_module("alt_jax.pickling")

    def __reduce__(self) -> tuple[typing.Any, ...]:
        # cloudpickle sends a user's function with its modules, but not a subclass of ModuleType.
        return importlib.import_module, ("alt_jax",)

    def _load(self) -> None:
        with _garbage.collection_paused():
            public = importlib.import_module("alt_jax.public")
        for name in ("__all__", *public.__all__):
            vars(self).setdefault(name, getattr(public, name))


sys.modules[__name__].__class__ = _Package

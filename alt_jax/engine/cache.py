"""Keep compiled code between processes, in the user's cache folder.

JAX's own cache finds code by its lowered text, and tracing and lowering are half of the wait. So
here code is found by what it was made from, which is known only for this package's own functions.
Loading an entry runs it, so nothing is read that another user could have written.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import re
import sys
import tempfile
import time
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
import scipy
from jax.experimental import serialize_executable
from jax.stages import Compiled
from jax.tree_util import PyTreeDef

from alt_jax.engine.devices import Device
from alt_jax.errors import InputError

_SETTING = "ALT_JAX_CACHE"
_MOST_BYTES = 200_000_000
_UNFINISHED = "unfinished-"
_OWN_FILE = re.compile(rf"[0-9a-f]{{64}}|{_UNFINISHED}\w+")
_SEAL_BYTES = hashlib.sha256().digest_size
_IMPORTED = time.time()
_PLAIN = (type(None), bool, int, float, str)
_PROCESSOR_FACTS = ("vendor_id", "model name", "flags", "Features", "CPU part")

_by_default = False


@contextlib.contextmanager
def on_by_default() -> Iterator[None]:
    """For the command, in all its threads."""
    global _by_default
    before, _by_default = _by_default, True
    try:
        yield
    finally:
        _by_default = before


def cached(
    build: Callable[[Any], Compiled], recipe: Any, arguments: Any, device: Device
) -> Compiled:
    """`build(arguments)`, which must depend only on their shapes and types, and on `recipe`."""
    # Code that came from JAX's own cache is saved again without its kernels, and fails when run.
    if not is_on() or device.platform != "cpu" or jax.config.values["jax_compilation_cache_dir"]:
        return build(arguments)
    path = None
    # Whatever goes wrong with the cache, compiling still gives the answer.
    with contextlib.suppress(Exception):
        leaves, structure = jax.tree.flatten(arguments)
        shapes = [(x.shape, x.dtype, x.weak_type) for x in map(jax.typeof, leaves)]
        key = repr((_surroundings(), _settings(), device.id, _spelled((recipe, structure, shapes))))
        path = _private_folder() / hashlib.sha256(key.encode()).hexdigest()
        return _load(path, device)
    executable = build(arguments)
    if path is not None:
        with contextlib.suppress(Exception):
            _store(path, executable)
        with contextlib.suppress(OSError):
            _trim(path.parent)
    return executable


def is_on() -> bool:
    setting = os.environ.get(_SETTING, "")
    if setting not in ("", "0", "1"):
        raise InputError(f"{_SETTING} is {setting!r}. Set it to 1 for a cache, or to 0 for none.")
    return setting == "1" if setting else _by_default


class _UnusableError(Exception):
    """The cache cannot serve here."""


def _spelled(part: Any) -> Any:
    """A part of a recipe, in a form whose repr is the same in every process."""
    if type(part) in _PLAIN or isinstance(part, np.dtype):
        return part
    if type(part) in (tuple, list):
        return type(part).__name__, [_spelled(item) for item in part]
    if type(part) is dict:
        return "dict", _spelled(list(part.items()))
    if isinstance(part, PyTreeDef):
        return "tree", _spelled(part.node_data()), _spelled(part.children())
    if isinstance(part, type):
        return _class_name(part)
    if isinstance(part, types.MethodType):
        return "method", _spelled((part.__self__, part.__func__))
    if isinstance(part, functools.partial):
        return "partial", _spelled((part.func, part.args, part.keywords))
    if isinstance(part, types.FunctionType):
        module, code = _ours(part.__globals__["__name__"]), part.__code__
        held = [cell.cell_contents for cell in part.__closure__ or ()]
        place = module, code.co_qualname, list(code.co_positions())  # lambdas share a name
        return place, _spelled((held, part.__defaults__, part.__kwdefaults__))
    if isinstance(part, (dict, list, set, frozenset, *_PLAIN)):
        raise _UnusableError("its value is not in its attributes")
    name = _class_name(type(part))
    return name, _spelled(tuple(part) if isinstance(part, tuple) else vars(part))


def _class_name(kind: type) -> str:
    if kind in (tuple, list, dict, type(None)):
        return kind.__name__
    if getattr(sys.modules[_ours(kind.__module__)], kind.__qualname__, None) is not kind:
        raise _UnusableError("a class that was made on the way has no lasting name")
    return f"{kind.__module__}.{kind.__qualname__}"


def _ours(module: str) -> str:
    if not module.startswith("alt_jax."):
        raise _UnusableError("a user's code may differ from one process to the next")
    return module


@functools.cache
def _surroundings() -> tuple[str, ...]:
    """A cluster's nodes share a home folder, but not a processor."""
    versions = (library.__version__ for library in (jax, jaxlib, np, scipy))
    return _source(), sys.version, *versions, sys.platform, platform.machine(), _processor()


def _source() -> str:
    """The package's version, to the last edit."""
    digest = hashlib.sha256()
    paths = sorted(Path(__file__).parents[1].rglob("*.py"))
    for path in paths:
        digest.update(path.read_bytes())
    if not paths or any(path.stat().st_ctime > _IMPORTED for path in paths):
        raise _UnusableError("the files may not be the code that is running")
    return digest.hexdigest()


def _processor() -> str:
    """Its features, or where the system does not list them, the name of this one machine."""
    with contextlib.suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        if facts := {line for line in lines if line.startswith(_PROCESSOR_FACTS)}:
            return repr(sorted(facts))
    return f"{platform.node()} {platform.processor()}"


def _settings() -> Any:
    plain = [(name, x) for name, x in jax.config.values.items() if isinstance(x, _PLAIN)]
    return sorted(plain), os.environ.get("XLA_FLAGS")


def _private_folder() -> Path:
    import platformdirs

    folder = platformdirs.user_cache_path("alt-jax", appauthor=False)
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    _require_private(folder.stat())
    return folder


def _require_private(status: os.stat_result) -> None:
    # Windows has no such modes, and keeps a user's folders private by itself.
    if hasattr(os, "geteuid") and (status.st_uid != os.geteuid() or status.st_mode & 0o022):
        raise _UnusableError("another user could have written it")


def _seal(path: Path, content: bytes) -> bytes:
    """Shows damage, and an entry under another's name."""
    return hashlib.sha256(path.name.encode() + content).digest()


def _load(path: Path, device: Device) -> Compiled:
    with path.open("rb") as file:
        _require_private(os.fstat(file.fileno()))
        seal, content = file.read(_SEAL_BYTES), file.read(_MOST_BYTES)
    if seal != _seal(path, content):
        raise _UnusableError("damaged")
    with contextlib.suppress(OSError):
        path.touch()  # the entries that were used longest ago go first
    code, arguments, results = pickle.loads(content)
    return serialize_executable.deserialize_and_load(
        code, arguments, results, device.client, [device]
    )


def _store(path: Path, executable: Compiled) -> None:
    if "custom-call" in (executable.as_text() or ""):
        return  # a library's routine is set up by lowering, without which calling it would crash
    content = pickle.dumps(serialize_executable.serialize(executable))
    # Another process sees the whole entry or none. `_trim` clears away what a crash leaves.
    with tempfile.NamedTemporaryFile(dir=path.parent, prefix=_UNFINISHED, delete=False) as file:
        file.write(_seal(path, content) + content)
    os.replace(file.name, path)


def _trim(folder: Path) -> None:
    own = (path for path in folder.iterdir() if _OWN_FILE.fullmatch(path.name))
    entries = [(path.stat(), path) for path in own if path.is_file()]
    total = 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        total += status.st_size
        if total > _MOST_BYTES:
            path.unlink(missing_ok=True)

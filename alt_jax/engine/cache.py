"""Keep compiled code between processes, in the user's cache folder.

JAX's own cache finds code by its lowered text, and tracing and lowering are half of the wait. So
here code is found by what it was made from: this package's source, and the traces of users' code.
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
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
import scipy
from jax.experimental import serialize_executable
from jax.stages import Compiled

from alt_jax.engine.cache_keys import spelled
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


class Entry:
    """The place in the cache of the code that is made from `recipe`, for arguments like these.

    The code must depend only on `recipe`, and on the arguments' shapes and types. Whatever goes
    wrong with the cache, compiling still gives the answer, so only a faulty setting raises.
    """

    def __init__(self, recipe: Any, arguments: Any, device: Device) -> None:
        self._device, self._path = device, None
        # Code from JAX's own cache is saved again without its kernels, and fails when run.
        if is_on() and device.platform == "cpu" and not _settings()["jax_compilation_cache_dir"]:
            with contextlib.suppress(Exception):
                leaves, structure = jax.tree.flatten(arguments)
                made_from = spelled((recipe, structure, list(map(_type_of, leaves))))
                key = repr((_surroundings(), sorted(_settings().items()), device.id, made_from))
                self._path = _private_folder() / hashlib.sha256(key.encode()).hexdigest()

    @property
    def is_lasting(self) -> bool:
        """Whether later processes can look for this code."""
        return self._path is not None

    def load(self) -> Compiled | None:
        with contextlib.suppress(Exception):
            return _load(self._path, self._device) if self._path else None
        return None

    def store(self, executable: Compiled) -> None:
        if self._path is not None:
            with contextlib.suppress(Exception):
                _store(self._path, executable)
            with contextlib.suppress(OSError):
                _trim(self._path.parent)


def is_on() -> bool:
    setting = os.environ.get(_SETTING, "")
    if setting not in ("", "0", "1"):
        raise InputError(f"{_SETTING} is {setting!r}. Set it to 1 for a cache, or to 0 for none.")
    return setting != "0"


class _UnusableError(Exception):
    """The cache cannot serve here."""


def _type_of(array: Any) -> tuple[Any, ...]:
    kind = jax.typeof(array)
    return kind.shape, kind.dtype, kind.weak_type


@functools.cache
def _surroundings() -> tuple[str, ...]:
    """Return the source's hash, the library versions and the hardware, for the cache key.

    A cluster's nodes share a home folder, but not a processor.
    """
    versions = (library.__version__ for library in (jax, jaxlib, np, scipy))
    return _source(), sys.version, *versions, sys.platform, platform.machine(), _processor()


def _source() -> str:
    """Return a hash of the package's source files, which any edit changes."""
    digest = hashlib.sha256()
    paths = sorted(Path(__file__).parents[1].rglob("*.py"))
    for path in paths:
        digest.update(path.read_bytes())
    if not paths or any(path.stat().st_ctime > _IMPORTED for path in paths):
        raise _UnusableError("the files may not be the code that is running")
    return digest.hexdigest()


def _processor() -> str:
    """Return the processor's features or, if the system does not list them, the host's name."""
    with contextlib.suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        if facts := {line for line in lines if line.startswith(_PROCESSOR_FACTS)}:
            return repr(sorted(facts))
    return f"{platform.node()} {platform.processor()}"


def _settings() -> dict[str, Any]:
    plain = {name: x for name, x in jax.config.values.items() if isinstance(x, _PLAIN)}
    return plain | {"XLA_FLAGS": os.environ.get("XLA_FLAGS")}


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
    """Return an entry's checksum, which detects damage and an entry under another's name."""
    return hashlib.sha256(path.name.encode() + content).digest()


def _load(path: Path, device: Device) -> Compiled:
    with path.open("rb") as file:
        _require_private(os.fstat(file.fileno()))
        seal, content = file.read(_SEAL_BYTES), file.read(_MOST_BYTES)
    if seal != _seal(path, content):
        raise _UnusableError("damaged")
    with contextlib.suppress(OSError):
        path.touch()  # so that `_trim` sees it as recently used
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
    """Delete the least recently used entries, until the rest fit in `_MOST_BYTES`."""
    own = (path for path in folder.iterdir() if _OWN_FILE.fullmatch(path.name))
    entries = [(path.stat(), path) for path in own if path.is_file()]
    total = 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        total += status.st_size
        if total > _MOST_BYTES:
            path.unlink(missing_ok=True)

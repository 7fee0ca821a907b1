"""Files that are written atomically, and JSON records with checksums that reveal damage."""

import contextlib
import errno
import hashlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from alt_jax.errors import InputError
from alt_jax.writing import written_beside


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def write(path: Path, content: bytes, *, replace: bool = True) -> None:
    """Write atomically. Without `replace`, of several writers the first wins."""
    with _explained(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with written_beside(path, content) as partial:
            if not replace:
                # Unlike a rename, a link fails if the name is taken. Some systems have no links.
                with contextlib.suppress(OSError):
                    os.link(partial, path)
            if replace or not path.exists():
                os.replace(partial, path)


def write_record(path: Path, record: dict[str, Any]) -> None:
    """Write JSON with its checksum, unless the file exists."""
    text = json.dumps(record | {"checksum": _sum_of(record)}, indent=1, allow_nan=False)
    write(path, f"{text}\n".encode(), replace=False)


def parse(path: Path) -> dict[str, Any]:
    """Return the file's JSON object, or an empty dict if it holds something else."""
    try:
        record = json.loads(path.read_bytes())
    except ValueError:
        return {}
    return record if isinstance(record, dict) else {}


def is_intact(record: dict[str, Any]) -> bool:
    return record.get("checksum") == _sum_of(record)


def read_record(path: Path, remedy: str) -> dict[str, Any]:
    record = parse(path)
    if not is_intact(record):
        raise InputError(f"{path} is damaged or was edited. Restore it from a copy, or {remedy}.")
    return record


def _sum_of(record: dict[str, Any]) -> str:
    content = {key: value for key, value in record.items() if key != "checksum"}
    return checksum(json.dumps(content, sort_keys=True, separators=(",", ":")).encode())


@contextlib.contextmanager
def _explained(path: Path) -> Iterator[None]:
    """Add to an `OSError` the advice on how to resume the study."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        raise OSError(
            error.errno,
            f"Could not write {path}: {error.strerror}. What was stored before is safe. "
            f"{'Free some space' if full else 'Put that right'} and repeat the call to resume.",
        ) from error

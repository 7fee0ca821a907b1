"""Atomic writing of files: the new one replaces the old one whole, or not at all."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path

PARTIAL = ".partial-"


@contextlib.contextmanager
def written_beside(path: Path, content: bytes) -> Iterator[Path]:
    """Yield a temporary file in the folder of `path`, with the content flushed to disk."""
    partial = path.with_name(PARTIAL + uuid.uuid4().hex)
    try:
        with partial.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        yield partial
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def replace(path: Path, content: bytes) -> None:
    """Write a file, atomically if possible. A link stays a link, and permissions are kept."""
    if path.exists() and not (path.is_file() and os.access(path.resolve().parent, os.W_OK)):
        path.write_bytes(content)  # a pipe or a device, or a file that cannot be renamed over
        return
    target = path.resolve()
    try:
        with written_beside(target, content) as partial:
            if target.exists():
                target.open("ab").close()  # a rename would ignore a file's write protection
                shutil.copymode(target, partial)
            os.replace(partial, target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(path)) from error

"""The loading of a path or an open file, and the decoding of its bytes into text."""

import codecs
import os
from pathlib import Path
from typing import Any

from alt_jax.errors import InputError
from alt_jax.files.limits import LIMITS, check_size

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SAMPLE = 4096


def load(source: Any) -> bytes | str:
    """Read a path or an open file. A pipe has no size, so reading stops just past the limit."""
    try:
        if hasattr(source, "read"):
            content = source.read(LIMITS["bytes"] + 1)
        else:
            path = Path(os.path.expanduser(source))
            check_size(path.stat().st_size, "bytes")
            with path.open("rb") as file:
                content = file.read(LIMITS["bytes"] + 1)
    except InputError:
        raise
    except (OSError, ValueError) as error:  # the latter from a closed or wrongly decoded file
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {str(source)!r:.300}: {cause}.") from error
    check_size(len(content), "bytes")
    return content


def decode(content: bytes | str, encoding: str | None) -> str:
    """Return the content as text, without byte-order mark or NULs. Refuse a binary file."""
    text = content if isinstance(content, str) else _decode(content, encoding)
    sample = text[:_SAMPLE]
    if sum(c < " " and c not in "\t\r\n\0" for c in sample) > 8 + len(sample) / 50:
        raise InputError(
            "The file is neither text nor an .xlsx workbook. Unpack it, or save it as CSV."
        )
    # Fixed-width exports pad with NUL, and DOS ends a file with Ctrl-Z.
    return text.removeprefix("\ufeff").removesuffix("\x1a").replace("\0", " ")


def _decode(content: bytes, encoding: str | None) -> str:
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            "The file is an old .xls workbook, or has a password. Save it as .xlsx or CSV."
        )
    encoding = encoding or _wide_encoding(content)
    try:
        return content.decode(encoding or "utf-8")
    except (LookupError, TypeError):
        raise InputError(f"Unknown encoding {encoding!r}. Give one such as 'cp1251'.") from None
    except UnicodeDecodeError as error:
        if encoding is None:
            # Code pages agree on digits and separators. A wrong one can only garble a name or a
            # word, which then matches nothing and is reported.
            return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
        line = content[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"Line {line} is not {encoding} text: it holds {content[error.start : error.end]!r}. "
            "Save the file again as UTF-8, or give the right encoding=."
        ) from None


def _wide_encoding(content: bytes) -> str | None:
    """Detect UTF-16 or UTF-32, from the byte-order mark or from a zero in every other byte."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[:_SAMPLE:2], content[1:_SAMPLE:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    return None

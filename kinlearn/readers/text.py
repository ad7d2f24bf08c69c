"""Text files, however they were saved."""

import codecs
from pathlib import Path

from kinlearn.errors import InputError, require

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path, limit: int, encoding: str | None = None) -> str:
    """The text of a file of at most `limit` bytes."""
    size = path.stat().st_size
    require(size <= limit, f"The file has {size:,} bytes, over the size limit of {limit:,}.")
    return decoded(path.read_bytes(), encoding)


def decoded(raw: bytes, encoding: str | None = None) -> str:
    """The text, with plain newlines.

    Without a byte-order mark or `encoding`, it is UTF-8 or UTF-16 if it can be, and Windows-1252
    otherwise. Digits and separators are the same in every such code page.
    """
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), encoding)
    head = raw[:2000]
    if not marked and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(marked or "utf-8")
    except LookupError:
        raise InputError(f"data.encoding={encoding} is not a known encoding.") from None
    except UnicodeDecodeError as error:
        require(
            not marked, f"The text is not valid {marked} at byte {error.start}; it may be cut off."
        )
        text = raw.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")

"""From a file to its bytes, and from bytes to text."""

import codecs
import os
import re
import unicodedata
from pathlib import Path

from bayesmens.errors import DataError, suggestion

MOST_BYTES = 250_000_000
MOST_CELLS = 50_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark begins this one
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LETTERS = "A-Za-zÀ-ÖØ-öø-ÿŒœŠšŽžŸ"
_SIGNS = "°²³µºª±×·–—‘’“”„€£§½¼¾…©®«»´\xa0"
# What other code pages, and UTF-8, look like when they are read as Western European.
_NOT_WESTERN = re.compile(
    rf"[^\x00-\x7f{_LETTERS}{_SIGNS}]"
    r"|[À-ÿ]{3}"
    r"|(?<![A-Za-z])[À-ÿ][^\x00-\x7f](?![A-Za-z])"
    r"|[ÂÃ][^\x00-\x7fÀ-ÿ]"
    rf"|[{_LETTERS}][²³½¼¾±£][{_LETTERS}]"
)
_NAME_THE_PAGE = ", or name its code page, such as encoding='cp1251'"
_INVISIBLE = "\x00\x1a\ufeff\u200b"
_CONTROL = re.compile("[\x01-\x08\x0e-\x19]")


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """A file's contents. One above the size limit is refused before it is read."""
    file = Path(path).expanduser()
    try:
        if file.is_dir():
            raise DataError(f"{path} is a folder, not a file.")
        check_size(path, file.stat().st_size)
        with file.open("rb") as stream:
            # A pipe has no size until it has been read.
            content = stream.read() if file.is_file() else stream.read(MOST_BYTES + 1)
    except FileNotFoundError:
        neighbours = os.listdir(file.parent) if file.parent.is_dir() else []
        raise DataError(f"There is no file {path}.{suggestion(file.name, neighbours)}") from None
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from error
    check_size(path, len(content))
    return content


def check_size(name: object, size: int, state: str = "") -> None:
    """Refuse more bytes than any inventory has."""
    if size > MOST_BYTES:
        raise DataError(
            f"{name} is too large: {size / 1e6:,.0f} MB{state}, and the limit is "
            f"{MOST_BYTES / 1e6:,.0f} MB. Split it, or pass a DataFrame."
        )


def decode_text(
    content: bytes, name: str, encoding: str | None = None, remedy: str = _NAME_THE_PAGE
) -> str:
    """Text with plain line ends and composed accents.

    A byte-order mark decides the encoding; then ``encoding``; then UTF-8; then Windows-1252, if
    the result reads as a Western European language.
    """
    marked = next((codec for mark, codec in _MARKS if content.startswith(mark)), None)
    codec = marked or encoding or _unmarked_utf16(content)
    try:
        text = content.decode(codec or "utf-8")
    except LookupError:
        raise DataError(f"Unknown encoding {encoding!r}. Examples: cp1250, cp1251, gbk.") from None
    except UnicodeDecodeError as error:
        if codec:
            line = content.count(b"\n", 0, error.start) + 1
            raise DataError(f"Line {line} of {name} is not in the encoding {codec}.") from None
        text = _western(content, name, remedy)
    _refuse_binary(text, name)
    for invisible in _INVISIBLE:
        text = text.replace(invisible, "")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n")
    return unicodedata.normalize("NFC", text.replace("\r", "\n"))


def _unmarked_utf16(content: bytes) -> str | None:
    start = content[:2000]
    even, odd = (start[first::2].count(0) > len(start) / 4 for first in (0, 1))
    return None if even == odd else "utf-16-be" if even else "utf-16-le"


def _western(content: bytes, name: str, remedy: str) -> str:
    text = content.decode("cp1252", errors="replace")
    _refuse_binary(text, name)
    if odd := _NOT_WESTERN.search(text):
        line = text.count("\n", 0, odd.start()) + 1
        raise DataError(
            f"The encoding of {name} is unclear: line {line} is neither UTF-8 nor Western European "
            f"text. Save it as UTF-8{remedy}."
        )
    return text


def _refuse_binary(text: str, name: str) -> None:
    start = text[:2000]
    if len(_CONTROL.findall(start)) > len(start) / 100:
        raise DataError(f"{name} is neither text nor a workbook nor a Parquet file.")

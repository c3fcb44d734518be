"""The text of a model file, parsed, with a hint at the slips that people make in TOML."""

import re
import tomllib
from pathlib import Path
from typing import Any

from bayesmens.errors import DataError
from bayesmens.tables.decoding import decode_text, read_bytes

MOST_DEPTH = 32  # of lists and tables inside one another; a real file needs about six
# The parser's time grows with the square of a dotted key's length, so one is refused unparsed.
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\."""
_LONG_KEY = re.compile(rf"(?:^|[\[{{,])(?:{_KEY_PART}){{1000}}", re.MULTILINE)
_HINTS = (
    ("[“”‘’]", "Use straight quotes, not the curly ones of a word processor."),
    (r'"[^"]*\\', "In a path, use forward slashes or single quotes."),
    (r"=\s*-?\d+,\d", "Numbers take a decimal point, and no thousands separator."),
    (r"=\s*(True|TRUE|False|FALSE)", "Write true and false in small letters."),
    (r"=\s*[A-Za-z]", "Text needs quotes."),
)


def read_toml(path: Path) -> dict[str, Any]:
    """The file's keys and values."""
    text = decode_text(read_bytes(path), path.name, remedy="").replace("\xa0", " ")
    too_deep = DataError(f"{path} nests lists or tables more than {MOST_DEPTH} deep, the limit.")
    if _LONG_KEY.search(text):
        raise too_deep
    try:
        content = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip()[:100] if found else ""
        hint = next((f" {hint}" for pattern, hint in _HINTS if re.search(pattern, line)), "")
        quoted = f", in {line!r}" if line else ""
        raise DataError(f"{path} is not a valid model file: {error}{quoted}.{hint}") from None
    if _is_deeper(content, MOST_DEPTH):
        raise too_deep
    return content


def _is_deeper(value: object, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    inner = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_is_deeper(item, levels - 1) for item in inner)

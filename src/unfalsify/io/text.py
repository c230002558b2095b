"""The text of logs and model files: its encodings, its ways to write a number, and quotes of it in messages."""

import codecs
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..alignment.names import plain
from ..errors import InputError

# UTF-32 goes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = (
    "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp850", "cp866", "mac_roman", "iso8859_2",
    "iso8859_15", "koi8_r", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950", "euc_jp",
)  # fmt: skip
_HOLE = "\0" * 3  # what a binary file holds, and what a power cut leaves in place of lost rows
_PROBE = 65_536  # bytes that are searched for signs of the encoding
_QUOTED_LENGTH = 40  # characters of a cell that a message repeats
_LISTED = 20  # names that a message lists


def _spelling(mark: str, groups: str) -> re.Pattern[str]:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}([{groups}])(?:[0-9]{{2,3}}\1)*[0-9]{{3}}"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[ed][-+]?[0-9]+)?(?<!,)")


_SPELLINGS = {".": _spelling(".", ", '"), ",": _spelling(",", ". '")}
_TO_FLOAT = {".": str.maketrans("d", "e", ", '"), ",": str.maketrans(",d", ".e", ". '")}
_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u2019": "'", "\u200b": None, "\u200e": None, "\u200f": None}
    | dict.fromkeys("\xa0\u2009\u202f", " ")
    | {chr(0xFEE0 + code): chr(code) for code in range(0x21, 0x7F)}  # full-width forms
)
_LEDGER_NEGATIVE = re.compile(r"\((?!1\))(\d.*)\)|(\d.*)-")  # but (1) is a unit


def decode(content: bytes, encoding: str | None = None, names: Sequence[str] = ()) -> str:
    """The text, with every line ending in a line feed.

    Nothing marks a legacy code page, but numbers are the same in all of them. So the one is taken in which the
    `names` that the caller looks for occur, and Windows-1252 when that does not decide.
    """
    encoding = encoding or _unicode_form(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError as error:
        raise InputError(f"encoding must be the name of a text encoding, such as cp1252, not {encoding!r}.") from error
    except UnicodeError as error:
        if encoding:
            raise InputError(f"It is not valid {encoding}: {error}. Save it as UTF-8, or give its encoding.") from error
        text = content.removeprefix(codecs.BOM_UTF8).decode(_code_page(content[:_PROBE], names), errors="replace")
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if _HOLE in text:
        row = text.count("\n", 0, text.index(_HOLE)) + 1
        raise InputError(f"Row {row} holds binary data. The file is damaged, or in a format that is not read here.")
    return text


def tidy(text: str) -> str:
    """Lower case, without padding, typographic signs or the marks that keep a spreadsheet cell as text."""
    if not text.isascii():
        text = text.translate(_TYPOGRAPHY)
    text = text.strip()
    return (text[2:-1] if text.startswith('="') and text.endswith('"') else text.strip("'")).strip().lower()


def readings(text: str) -> dict[str, float]:
    """The value of a tidy cell under each decimal mark that can spell it."""
    if text[-1:] in (")", "-") and (negative := _LEDGER_NEGATIVE.fullmatch(text)):
        text = f"-{negative[1] or negative[2]}"
    return {mark: float(text.translate(_TO_FLOAT[mark])) for mark, form in _SPELLINGS.items() if form.fullmatch(text)}


def as_text(stored: Any) -> str:
    """A string of a binary file, which may be bytes in UTF-8 or in a Western code page."""
    if isinstance(stored, np.ndarray) and stored.size == 1:
        stored = stored.item()
    if isinstance(stored, str):
        stored = stored.encode(errors="surrogateescape")
    if not isinstance(stored, bytes):
        return ""
    try:
        return stored.decode()
    except UnicodeError:
        return stored.decode("cp1252", errors="replace")


def stated_unit(attributes: Mapping[Any, Any]) -> str:
    """The unit among the attributes of a column."""
    keys = (key for key in attributes if re.fullmatch(r"units?|unit_string|NI_UnitDescription", as_text(key), re.I))
    return next(filter(None, (as_text(attributes[key]).strip() for key in keys)), "")


def quoted(cell: Any) -> str:
    text = str(cell).strip()
    return repr(text if len(text) <= _QUOTED_LENGTH else text[:_QUOTED_LENGTH] + "...")


def listed(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:_LISTED])) + (f" and {len(names) - _LISTED} more" if len(names) > _LISTED else "")


def _unicode_form(content: bytes) -> str | None:
    """UTF-16 or UTF-32, by its mark or by the zero bytes that pad digits."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    probe = content[:_PROBE].rstrip(b"\0")
    even, odd = probe[::2].count(0), probe[1::2].count(0)
    if max(even, odd) > len(probe) / 4 > 5 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _code_page(probe: bytes, names: Sequence[str]) -> str:
    words = [word for name in names for word in re.findall(r"\w+", plain(name)) if not word.isascii()]

    def evidence(page: str) -> tuple[int, bool, int]:
        text = plain(probe.decode(page, errors="replace"))
        # In East Asian code pages the second byte of a character can look like a backslash.
        return sum(word in text for word in words), "°c" in text, -text.count("\\")

    is_partly_utf8 = not probe.decode(errors="ignore").isascii()
    return max(("utf-8",) * is_partly_utf8 + _CODE_PAGES, key=evidence)

"""Users' text files, however they were saved."""

import codecs
import re
import stat
from pathlib import Path

from mtfem.errors import InputError
from mtfem.model import limits
from mtfem.model.keys import nearest

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY_KINDS = {
    b"PK\x03\x04": "a spreadsheet or a zip archive. Save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "a spreadsheet. Save it as CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it",
    b"{\\rtf": "rich text. Save it as plain text",
}


def read_bytes(path: Path, most: float = limits.TEXT_BYTES, count: int = -1) -> bytes:
    """The first `count` bytes, or all, of a file no larger than `most`."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: this is {'a folder' if path.is_dir() else 'not a plain file'}. Name a file.")
        if status.st_size > most:
            size = f"{status.st_size / 1e6:,.0f} MB is more than the limit of {most / 1e6:,.0f} MB"
            raise InputError(f"{path}: {size} for a file of this kind. Is it the right file?")
        with path.open("rb") as file:
            return file.read(count)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. {_likely_meant(path)}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None


def _likely_meant(path: Path) -> str:
    try:
        guess = nearest(path.name, (other.name for other in path.parent.iterdir()))
    except OSError:
        guess = None
    return f"Did you mean {guess}?" if guess else "Check the path; those in a model file are relative to that file."


def read_text(path: Path | str, most: float = limits.TEXT_BYTES) -> str:
    """The text of a file of at most `most` bytes, in UTF-8, -16, -32 or a code page, with lines ending in \\n."""
    path = Path(path)
    _refuse_binary(path, read_bytes(path, most, 4096))
    data = read_bytes(path, most)
    try:
        text = data.decode(_unicode_form(data))
    except UnicodeDecodeError:
        if _unicode_form(data) != "utf-8":
            raise InputError(f"{path}: its Unicode text is cut short or damaged. Save it again as UTF-8.") from None
        text = data.decode(errors="replace")
        accents = len(text) - len(text.encode("ascii", errors="ignore"))
        if text.count("\ufffd") > accents / 4:  # Else it is UTF-8 with a stray byte
            text = data.decode(_code_page(data), errors="replace")
    return text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")


def _refuse_binary(path: Path, start: bytes) -> None:
    for mark, kind in _BINARY_KINDS.items():
        if start.startswith(mark):
            raise InputError(f"{path}: this is {kind}.")
    if "\0" in start.decode(_unicode_form(start), errors="ignore").rstrip("\0") or start[:8] == bytes(8):
        raise InputError(f"{path}: this is not a text file. Is it the right file?")


def _unicode_form(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:400:2], data[1:400:2]
    if odd.count(0) > 0.6 * len(odd) and 0 not in even[:1]:
        return "utf-16-le"
    if even.count(0) > 0.6 * len(even) and 0 not in odd[:1]:
        return "utf-16-be"
    return "utf-8"


def _code_page(data: bytes) -> str:
    """Only names and comments depend on this guess: every code page agrees on digits."""
    if not re.search(rb"[\x80-\xff]{3}", data[:1_000_000]):
        return "cp1252"  # Lone accents are too little to tell by, and this is much the commonest
    import charset_normalizer

    pages = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949", "cp950"]
    best = charset_normalizer.from_bytes(data[:1_000_000], cp_isolation=pages).best()
    return best.encoding if best else "cp1252"

"""Text in any encoding, as UTF-8."""

import codecs
import re

import pyarrow as pa

from jaxpair._text import quoted
from jaxpair.data.notes import Notes, option
from jaxpair.exceptions import InputError

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_ACCENTED_WORD = re.compile(r"[A-Za-z]*[^\x00-\x7f][^\x00-\x40]*")
_CODE_PAGES = [
    *("cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "cp949", "gb18030", "big5", "euc_jp", "koi8_r", "cp850", "mac_roman"),
]


def as_utf8(data: bytes, source: str, encoding: str | None, notes: Notes) -> bytes:
    """Without byte-order marks, or the end-of-file character of old Windows programs."""
    encoding = encoding or _evident_encoding(data)
    if encoding is None and (zero := data.find(b"\0")) >= 0:
        line = len(data[: zero + 1].splitlines())
        raise InputError(
            f"At line {line} of {source}, there is a NUL byte, which text does not hold. Save the "
            f"results as CSV, Parquet or xlsx, or if this is text, give its {option('encoding')}."
        )
    if encoding is None and not _is_utf8(data):
        encoding = _guess_code_page(data, source, notes)
    if encoding is not None:
        data = _decode(data, source, encoding).encode()
    while data.startswith(codecs.BOM_UTF8):
        data = data.removeprefix(codecs.BOM_UTF8)
    return data.removesuffix(b"\x1a")


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:2048:2], data[1:2048:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 4 * zeros.count(0) > len(zeros) and 20 * others.count(0) < len(others):
            return encoding
    return None


def _is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or pa.scalar(data, pa.large_binary()).cast(pa.large_string()).is_valid
    except pa.ArrowInvalid:
        return False


def _decode(data: bytes, source: str, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except (LookupError, TypeError):
        raise InputError(
            f"{quoted(encoding)} is not a known {option('encoding')}. Try 'utf-8' or 'cp1252'."
        ) from None
    except UnicodeError as error:
        before = data[: getattr(error, "start", 0)].decode(encoding, errors="replace")
        line = len(re.findall("\r\n|\r|\n", before)) + 1
        raise InputError(
            f"At line {line} of {source}, the text is not valid {encoding}. "
            f"Give the right {option('encoding')}, or save the file as UTF-8."
        ) from None


def _guess_code_page(data: bytes, source: str, notes: Notes) -> str:
    """A code page can only be guessed, so the note shows a word by which to check the guess."""
    lines = [line for line in data.splitlines() if not line.isascii()][:500]
    if 2 * sum(map(_is_utf8, lines)) >= len(lines):
        return "utf-8"  # damaged or mixed: decoding it will point to the line
    sample = b"\n".join(lines)
    encoding = "cp1252"
    if not _reads_as_western(sample):
        from charset_normalizer import from_bytes

        best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        encoding = best.encoding if best else encoding
    words = _ACCENTED_WORD.findall(sample.decode(encoding, errors="replace"))
    notes.cautions.append(
        f"{source} is not UTF-8, and was read as {encoding}, which gives "
        f"{quoted(words[0][:40] if words else '')}. "
        f"If that is wrong, give its {option('encoding')}."
    )
    return encoding


def _reads_as_western(sample: bytes) -> bool:
    """Detectors need more text than a few names; in Western ones, accents are few and letters."""
    try:
        text = sample.decode("cp1252")
    except UnicodeDecodeError:
        return False
    return not re.search(r"[^\x00-\x7f]{3}|[A-Za-z][ˆ˜ƒ‡†‰¡-¬¯-³µ-¿×÷]+[A-Za-z]", text)

"""Reading a file's bytes, and decoding them as text. No other module does either."""

from __future__ import annotations

import codecs
import contextlib
import re
import stat
from pathlib import Path

from bayesgum.errors import BayesGumError

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NON_LATIN_PAGES = ["cp1251", "cp1253", "cp932", "cp949", "cp950", "gbk"]
#: How zip (and xlsx), xls, HDF5 and gzip files begin.
_BINARY_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x89HDF", b"\x1f\x8b")
#: Text with this many valid non-ASCII characters for each invalid byte is damaged UTF-8.
_MIN_UTF8_RATIO = 3
#: What stands for a NUL byte in padded text. It keeps a number that NULs cut short from being read.
NUL_MARK = "␀"


def read_bytes(path: Path, max_megabytes: int) -> bytes:
    """Read a regular file of limited size.

    Errors do not name the file. The caller does, since it knows how the user wrote the name.
    """
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a directory" if stat.S_ISDIR(status.st_mode) else "a device or a pipe"
            raise BayesGumError(f"this is {kind}. Give the path of a file.")
        if status.st_size > max_megabytes * 10**6:
            raise BayesGumError(
                f"the file has {status.st_size / 1e6:.1f} MB, above the limit of "
                f"{max_megabytes} MB. Check that it is the right file, or use the Python API."
            )
        with path.open("rb") as file:
            return file.read(status.st_size)
    except FileNotFoundError:
        raise BayesGumError("there is no such file. Check the name and the folder.") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise BayesGumError(
            f"the file cannot be read ({cause}). Check its name and permissions."
        ) from None


def decode_text(data: bytes, encoding: str | None = None, *, padded: bool = False) -> str:
    """Decode bytes, detecting the encoding if need be, and normalise the line ends to "\\n".

    Text that may be `padded` with NUL bytes, as instruments pad their fields, gets `NUL_MARK`s.
    """
    if data.startswith(_BINARY_SIGNATURES):
        raise BayesGumError("this is not text, but an archive or a binary format. Save it as text.")
    if encoding is None:
        encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    try:
        text = data.decode(_detect_encoding(data) if encoding is None else encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(error.encoding, "replace").count("\n") + 1
        raise BayesGumError(
            f"line {line}: byte 0x{data[error.start]:02X} is not {error.encoding} text. Save the "
            "file as UTF-8; for a table, encoding can name its code page."
        ) from None
    except (LookupError, TypeError, ValueError):
        raise BayesGumError(
            f'the encoding {encoding!r} is not known. Give one such as "cp1252".'
        ) from None
    if padded and "\0" in text and not re.search(r"[\x01-\x08\x0e-\x19]", text):
        # What pads the file after its last line is no part of any row.
        body = text.rstrip("\0")
        text = (body if body.endswith(("\n", "\r")) else text).replace("\0", NUL_MARK)
    if "\0" in text:
        raise BayesGumError(
            "the file holds NUL bytes, so it is binary or damaged. Save it as text."
        )
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    # Files that were joined or appended to carry a mark at the start of each part.
    return text.replace("\ufeff", "").removesuffix("\x1a")


def guess_code_page(data: bytes) -> str | None:
    """Return the code page that `decode_text` assumes, or None for Unicode or a workbook."""
    if data.isascii() or data.startswith((b"PK", *(mark for mark, _ in _BYTE_ORDER_MARKS))):
        return None
    encoding = _detect_encoding(data)
    return None if encoding.startswith("utf") else encoding


def _detect_encoding(data: bytes) -> str:
    """Detect the encoding of text that has no byte-order mark."""
    # UTF-16 shows as NUL bytes that are frequent, and nearly all on one side of each pair.
    even, odd = data[:4000:2].count(0), data[1:4000:2].count(0)
    if max(even, odd) > max(len(data[:4000]) / 8, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    if data.isascii():
        return "utf-8"
    text = data.decode("utf-8", "replace")
    faults = text.count("\ufffd") - data.count("\ufffd".encode())
    # With a stray byte among good characters it is still UTF-8, and the error gives the line.
    if not faults or len(text) - len(text.encode("ascii", "ignore")) > _MIN_UTF8_RATIO * faults:
        return "utf-8"
    import charset_normalizer

    # All code pages agree on digits, so a wrong choice can only garble names.
    sample = b"\n".join([line for line in data[:200_000].splitlines() if not line.isascii()][:100])
    # A few accents cannot tell the Latin pages apart, and the Western one is by far the commonest.
    pages = ["cp1252", "cp1250"]
    if re.search(rb"[\x80-\xff]{4}", sample):  # Whole words outside ASCII: another script.
        words = b" ".join(re.findall(rb"[\x80-\xff][\x40-\xff]+", sample))
        found = charset_normalizer.from_bytes(
            words, cp_isolation=_NON_LATIN_PAGES, preemptive_behaviour=False
        )
        pages = [match.encoding for match in found] + pages
    for page in pages:
        with contextlib.suppress(UnicodeDecodeError):
            data.decode(page)
            return page
    return "latin-1"

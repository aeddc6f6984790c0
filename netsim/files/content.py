"""From a path to bytes, and from bytes to text: gzip, size limits, encodings and line ends."""

import codecs
import gzip
import io
import re
import unicodedata
import zlib
from pathlib import Path

from netsim.errors import InputError
from netsim.files.foreign import refuse_by_signature

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_DECLARED = re.compile(rb"<\?xml[^>]{0,80}encoding=[\"']([\w.-]+)")
# Western text has its accents one or two at a time. Long runs are another script, and a valid
# UTF-8 sequence means that the file mixes two encodings.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\xc2-\xc5][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}")


def read_bytes(path: Path, name: str, limit: int) -> bytes:
    too_large = f"{name}: expected at most {limit:,} bytes"
    try:
        if (size := path.stat().st_size) > limit:
            raise InputError(f"{too_large}, found {size:,}; use a part of the file")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{name}: cannot be read: {error.strerror}") from None
    if not data.startswith(b"\x1f\x8b"):
        return data
    unpacked = io.BytesIO()
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            while chunk := stream.read(2**20):
                if unpacked.tell() + len(chunk) > limit:
                    raise InputError(f"{too_large} unpacked, found more; use a part of the file")
                unpacked.write(chunk)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{name}: a damaged gzip file: {error}") from None
    return unpacked.getvalue()


def decode(data: bytes, name: str, encoding: str | None, advice: str) -> str:
    """The text, with plain line ends and composed accents. `advice` mends a wrong encoding."""
    refuse_by_signature(data, name)
    stated = encoding or _stated_encoding(data)
    try:
        text = data.decode(stated or "utf-8")
    except UnicodeDecodeError as error:
        if stated or _NOT_WESTERN.search(data) or re.search(rb"[\x81\x8d\x8f\x90\x9d]", data):
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{name}, line {line}: expected the encoding {stated or 'UTF-8 or Windows-1252'}, "
                f"found the bytes {data[error.start : error.start + 4].hex(' ')}; {advice}"
            ) from None
        text = data.decode("cp1252")
    except (LookupError, ValueError):
        raise InputError(f"{name}: unknown encoding {stated!r}; {advice}") from None
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Joined files have a byte-order mark in the middle, and DOS tools end theirs with Ctrl-Z.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{name}, line {line}: expected text, found a NUL byte")
    return unicodedata.normalize("NFC", text)


def _stated_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if re.match(rb"([^\0]\0){2}", data):
        return "utf-16-le"
    if re.match(rb"(\0[^\0]){2}", data):
        return "utf-16-be"
    declared = _DECLARED.match(data)
    # A declaration that can be read byte by byte is not in UTF-16, whatever it says.
    return declared[1].decode() if declared and b"16" not in declared[1] else None

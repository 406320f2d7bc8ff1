"""Turn the bytes of a text file into UTF-8 with Unix line ends."""

from __future__ import annotations

import codecs

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_OTHER_FORMATS = {
    b"PK\x03\x04": "a spreadsheet workbook or a zip archive; save or unpack it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"ARROW1": "an Arrow file; save it as Parquet",
}


def to_utf8(data: bytes, encoding: str | None) -> tuple[bytes, str]:
    """The text as UTF-8, and the encoding it had. A byte-order mark overrides `encoding`."""
    for signature, advice in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise ValueError(f"the file is {advice}")
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or "utf-8"
    if encoding != "utf-8" or not data.isascii():
        data = _decode(data, encoding).removeprefix("\ufeff").encode()
    if b"\0" in data:
        head = data[:4096]
        if head.count(b"\0") > len(head) / 4:
            raise ValueError(
                "the file is full of NUL bytes, so it is binary or UTF-16 without a byte-order "
                "mark; for the latter pass --encoding utf-16-le or utf-16-be"
            )
        data = data.replace(b"\0", b"")  # padding left by fixed-width exports
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data, encoding


def _decode(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        raise ValueError(
            f"encoding must name a text encoding such as utf-8 or cp1252, got {encoding!r}"
        ) from None
    except UnicodeDecodeError as error:
        before = data[: error.start].decode(encoding, "replace")
        line = 1 + max(before.count("\n"), before.count("\r"))
        raise ValueError(
            f"line {line:,} is not {encoding} text (byte 0x{data[error.start]:02x}); name the "
            "file's encoding, such as --encoding cp1252 for Western European Windows, or save "
            "the file as UTF-8"
        ) from None

"""Turn the bytes of a text file into UTF-8 with Unix line ends, a chunk at a time."""

from __future__ import annotations

import codecs
import contextlib
import itertools
import re
from collections.abc import Iterator

from partinfo_gym.tables.reading.streams import count_of

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_OTHER_FORMATS = {
    rb"PK\x03\x04|\xd0\xcf\x11\xe0|PAR1\x15": "a packed workbook, zip or Parquet file; unpack it",
    rb"(?s).{257}ustar[\0 ]": "a tar archive; unpack it",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard; unpack it",
    rb"ARROW1": "an Arrow file; save it as Parquet",
    rb"RD[XA]\d\n|X\n\0\0\0": "in R's binary format; save it with write.csv",
}
_LEGACY = {
    "cp1252": "Western European",
    "cp1250": "Central European",
    "cp1251": "Cyrillic",
    "gb18030": "Chinese",
    "big5": "Traditional Chinese",
    "cp932": "Japanese",
    "cp949": "Korean",
}


def to_utf8(chunks: Iterator[bytes], encoding: str | None) -> tuple[Iterator[bytes], str]:
    """The text as UTF-8, and the encoding it had. A byte-order mark overrides `encoding`."""
    head = next(chunks, b"")
    for signature, advice in _OTHER_FORMATS.items():
        if re.match(signature, head):
            raise ValueError(f"the file is {advice}")
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    encoding = marked or encoding or "utf-8"
    return _cleaned(_decoded(itertools.chain([head], chunks), encoding)), encoding


def _decoded(chunks: Iterator[bytes], encoding: str) -> Iterator[bytes]:
    try:
        b"\0\0\0\0".decode(encoding, "ignore")
    except (LookupError, UnicodeError):
        raise ValueError(
            f"encoding must name a text encoding such as utf-8 or cp1252, got {encoding!r}"
        ) from None
    decoder = codecs.getincrementaldecoder(encoding)()
    lines = 0
    for place, chunk in enumerate(itertools.chain(chunks, [b""])):
        pending, _ = decoder.getstate()  # the start of a character that the last chunk cut
        if encoding != "utf-8" or not chunk.isascii() or pending:
            try:
                text = decoder.decode(chunk, final=not chunk)
            except UnicodeDecodeError as error:
                raise ValueError(_undecodable(error, encoding, lines)) from None
            except UnicodeError as error:  # UTF-16 with no mark to give its byte order
                raise ValueError(f"{error}; pass --encoding {encoding}-le or -be") from None
            if place == 0:
                text = text.removeprefix("\ufeff")
            chunk = text.encode()
        line_feeds = count_of(chunk, "\n")
        lines += line_feeds if line_feeds else count_of(chunk, "\r")
        yield chunk


def _cleaned(chunks: Iterator[bytes]) -> Iterator[bytes]:
    ended_in_return = False
    for place, chunk in enumerate(chunks):
        if b"\0" in chunk:
            if place == 0 and chunk.count(b"\0", 0, 4096) > min(len(chunk), 4096) / 4:
                raise ValueError(
                    "the file is full of NUL bytes, so it is binary or UTF-16 without a byte-order "
                    "mark; for the latter pass --encoding utf-16-le or utf-16-be"
                )
            chunk = chunk.replace(b"\0", b"")  # padding left by fixed-width exports
        if ended_in_return:
            chunk = chunk.removeprefix(b"\n")
        ended_in_return = chunk.endswith(b"\r")
        if b"\r" in chunk:
            chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        yield chunk


def _undecodable(error: UnicodeDecodeError, encoding: str, earlier_lines: int) -> str:
    """Detectors are often wrong on short files, so show the readings and let the user choose."""
    data = error.object
    start = error.start
    before = data[:start].decode(encoding, "replace")
    line = earlier_lines + 1 + max(before.count("\n"), before.count("\r"))
    word = re.split(rb"[,;\t\r\n]", data[max(start - 20, 0) : start])[-1]
    word += re.split(rb"[,;\t\r\n]", data[start : start + 200])[0]
    names = list(_LEGACY)
    if re.search(rb"[\x80-\xff]{3}|(?:[\x80-\xff][@-~]){3}", word):  # more than an accent
        names = names[2:] + names[:2]
    readings = []
    for name in names:
        with contextlib.suppress(UnicodeError):
            readings.append(f"--encoding {name} ({_LEGACY[name]}) gives {word.decode(name)[:12]!r}")
    return "; ".join(
        [
            f"line {line:,} is not {encoding} text (byte 0x{data[start]:02x})",
            "save the file as UTF-8, or name its encoding with --encoding",
            *readings,
        ]
    )

"""A file's bytes, unpacked, a chunk at a time."""

from __future__ import annotations

import bz2
import gzip
import lzma
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

import numpy as np

from partinfo_gym.tables.reading.limits import check_bytes

CHUNK_BYTES = 1 << 22
_COMPRESSED: dict[bytes, ModuleType] = {
    rb"\x1f\x8b": gzip,
    rb"BZh\d1AY&SY": bz2,
    rb"\xfd7zXZ": lzma,
}


def first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)


def chunks(path: Path) -> Iterator[bytes]:
    start = first_bytes(path)
    size = 0
    library = next((one for mark, one in _COMPRESSED.items() if re.match(mark, start)), None)
    try:
        with library.open(path) if library else path.open("rb") as file:
            while chunk := file.read(CHUNK_BYTES):
                size += len(chunk)
                check_bytes(f"unpacked, {path}", size)
                yield chunk
    except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
        if library is None:
            raise
        raise ValueError(f"the compressed file is damaged ({error}); fetch it again") from None


def count_of(data: bytes, character: str) -> int:
    """Several times as fast as `bytes.count`."""
    codes = np.frombuffer(data, np.uint8)
    step = 1 << 18
    pieces = (codes[start : start + step] for start in range(0, len(codes), step))
    return sum(int(np.count_nonzero(piece == ord(character))) for piece in pieces)

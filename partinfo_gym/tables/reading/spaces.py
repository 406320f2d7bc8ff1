"""Characters that look like a space or like nothing, and that come with pasted text."""

from __future__ import annotations

from partinfo_gym.tables.reading.backend import pl

#: Soft hyphens, zero-width spaces, marks of direction and byte-order marks.
INVISIBLE = "[\u00ad\u061c\u180e\u200b\u200e\u200f\u202a-\u202e\u2060-\u2069\ufeff]"
_ODD_SPACE = r" *[\p{Zs}--\x20]\p{Zs}*"
# Inside a word, the two joiners are part of Persian and Indian spelling.
_EDGES = r"^[\s\u200c\u200d]+|[\s\u200c\u200d]+$"


def as_seen(text: pl.Series) -> pl.Series:
    """Trimmed text, in which cells that look alike are equal."""
    if not text.str.contains(r"[^\x00-\x7f]").any():
        return text.str.strip_chars()
    visible = text.str.replace_all(INVISIBLE, "")
    spaced = visible.str.replace_all(_ODD_SPACE, " ")
    return spaced.str.replace_all(_EDGES, "").str.normalize("NFC")

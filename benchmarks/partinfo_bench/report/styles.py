"""A built-in agent has one style in every figure, and no two agents share a colour and a dash."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

from partinfo_agents.catalogue import AGENTS, FIXED, LIBRARY, OURS, PAPER, SIMPLE, Entry

#: Okabe and Ito's colour-blind safe palette, without its pale yellow.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, RED, GREEN, PINK, ORANGE, SKY, BLACK = PALETTE
GREY = "#888888"
_NAMES = ["blue", "red", "green", "pink", "orange", "sky", "black", "grey"]
_COLOURS = dict(zip(_NAMES, (*PALETTE, GREY), strict=True))
_DASHES: dict[str, Any] = {OURS: "-", PAPER: "--", LIBRARY: "-.", FIXED: ":"}
_DASHES |= {SIMPLE: (0, (3, 1, 1, 1, 1, 1)), "long": (0, (7, 1, 1, 1, 1, 1, 1, 1))}


def _style(entry: Entry) -> tuple[str, Any, str]:
    colour, marker, dash, *_ = (*entry.look.split(), entry.kind)
    return _COLOURS[colour], _DASHES[dash], marker


def _spare_styles() -> Iterator[tuple[str, Any, str]]:
    """Each turn through the colours has a longer dash."""
    markers = itertools.cycle("hp8H4")
    for turn in itertools.count():
        for colour in PALETTE[1:] + PALETTE[:1]:
            yield colour, (0, (6 + 5 * (turn // 2), 1, *[2, 1] * (turn % 2))), next(markers)


def styles_for(labels: Iterable[str]) -> dict[str, dict[str, Any]]:
    spare, styles = _spare_styles(), {}
    for label in dict.fromkeys(labels):
        colour, line, marker = _style(AGENTS[label]) if label in AGENTS else next(spare)
        styles[label] = {"color": colour, "linestyle": line, "marker": marker, "markersize": 5}
        if label not in AGENTS:  # a user's own agent stands out
            styles[label] |= {"linewidth": 2.6, "markersize": 7}
    return styles


def full_name(label: str) -> str:
    """Such as 'Exp4.VC (exp4vc)', for a label that starts with a short name."""
    entry = AGENTS.get(label.partition(" ")[0])
    return f"{entry.title} ({label})" if entry and entry.title else label

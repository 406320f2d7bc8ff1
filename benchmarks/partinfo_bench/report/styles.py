"""A built-in agent has one style in every figure, and no two agents share a colour and a dash."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from typing import TypeAlias, TypedDict

from partinfo_agents.catalogue import AGENTS, FIXED, LIBRARY, OURS, PAPER, SIMPLE, Entry

#: Okabe and Ito's colour-blind safe palette, without its pale yellow.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, RED, GREEN, PINK, ORANGE, SKY, BLACK = PALETTE
GREY = "#888888"
_COLOURS = {
    "blue": BLUE,
    "red": RED,
    "green": GREEN,
    "pink": PINK,
    "orange": ORANGE,
    "sky": SKY,
    "black": BLACK,
    "grey": GREY,
}

#: Matplotlib's name of a dash, or an offset and the lengths of strokes and gaps.
Dash: TypeAlias = str | tuple[int, tuple[int, ...]]
_DASHES: dict[str, Dash] = {
    OURS: "-",
    PAPER: "--",
    LIBRARY: "-.",
    FIXED: ":",
    SIMPLE: (0, (3, 1, 1, 1, 1, 1)),
    "long": (0, (7, 1, 1, 1, 1, 1, 1, 1)),
}


class _Width(TypedDict, total=False):
    linewidth: float


class Style(_Width):
    """Keywords for Matplotlib's `plot`."""

    color: str
    linestyle: Dash
    marker: str
    markersize: int


def _built_in_style(entry: Entry) -> Style:
    colour, marker, *own_dash = entry.look.split()
    dash = own_dash[0] if own_dash else entry.kind
    return Style(color=_COLOURS[colour], linestyle=_DASHES[dash], marker=marker, markersize=5)


def _spare_styles() -> Iterator[Style]:
    """For users' own agents, which stand out. Each turn through the colours has another dash."""
    markers = itertools.cycle("hp8H4")
    for turn in itertools.count():
        stroke = 6 + 5 * (turn // 2)
        lengths = (stroke, 1, 2, 1) if turn % 2 else (stroke, 1)
        for colour in PALETTE[1:] + PALETTE[:1]:
            yield Style(
                color=colour,
                linestyle=(0, lengths),
                marker=next(markers),
                markersize=7,
                linewidth=2.6,
            )


def styles_for(labels: Iterable[str]) -> dict[str, Style]:
    spare = _spare_styles()
    return {
        label: _built_in_style(AGENTS[label]) if label in AGENTS else next(spare)
        for label in dict.fromkeys(labels)
    }


def full_name(label: str) -> str:
    """Such as 'Exp4.VC (exp4vc)', for a label that starts with a short name."""
    entry = AGENTS.get(label.partition(" ")[0])
    return f"{entry.title} ({label})" if entry and entry.title else label

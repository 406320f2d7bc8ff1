"""A built-in agent has one style in every figure, and no two agents share a colour and a dash.

A user's own agent is drawn thick and on top, in a colour that no built-in agent has.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import TypeAlias, TypedDict

from partinfo_agents.catalogue import AGENTS, FIXED, LIBRARY, OURS, PAPER, SIMPLE
from partinfo_bench.runs.records import Result

#: Okabe and Ito's colour-blind safe palette, without its pale yellow.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, RED, GREEN, PINK, ORANGE, SKY, BLACK = PALETTE
GREY = "#888888"
#: Purple, brown, olive and crimson.
OWN_PALETTE = ("#7B1FD2", "#7A4100", "#8A8F00", "#D4005F")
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


class _Emphasis(TypedDict, total=False):
    linewidth: float
    zorder: float


class Style(_Emphasis):
    """Keywords for Matplotlib's `plot`."""

    color: str
    linestyle: Dash
    marker: str
    markersize: int


def _built_in_style(name: str) -> Style:
    entry = AGENTS[name]
    if entry.look is None:
        return _spare_style([one for one in AGENTS if AGENTS[one].look is None].index(name))
    colour, marker, *own_dash = entry.look.split()
    dash = own_dash[0] if own_dash else entry.kind
    return Style(color=_COLOURS[colour], linestyle=_DASHES[dash], marker=marker, markersize=5)


def _spare_style(place: int) -> Style:
    """Its strokes are of length 2, as those of no other dash are, and its gaps tell it apart."""
    lap, colour = divmod(place, len(PALETTE))
    return Style(color=PALETTE[colour], linestyle=(0, (2, 2 + lap)), marker="X", markersize=5)


def _long_dashes() -> Iterator[Dash]:
    """Endlessly many, of which no catalogue entry has any."""
    for stroke in itertools.count(6, 5):
        yield (0, (stroke, 1))
        yield (0, (stroke, 1, 2, 1))


def _variant_styles(colours_in_use: Collection[str]) -> Iterator[Style]:
    """For a built-in agent whose own style is taken, as by the same agent with other options."""
    markers = itertools.cycle("hp8H4")
    unused_first = sorted(PALETTE, key=lambda colour: colour in colours_in_use)
    for dash in _long_dashes():
        for colour in unused_first:
            yield Style(color=colour, linestyle=dash, marker=next(markers), markersize=5)


def _own_styles() -> Iterator[Style]:
    markers = itertools.cycle("os^DP")
    for dash in itertools.chain(["-"], _long_dashes()):
        for colour in OWN_PALETTE:
            yield Style(
                color=colour,
                linestyle=dash,
                marker=next(markers),
                markersize=7,
                linewidth=3,
                zorder=3,
            )


def styles_for(labels: Iterable[str]) -> dict[str, Style]:
    """For labels whose first word is their agent."""
    return styles_of({label: label.partition(" ")[0] for label in labels})


def styles_of(agents: Mapping[str, str]) -> dict[str, Style]:
    """By label. `agents` gives each label's agent."""
    own = _own_styles()
    built_in = [_built_in_style(name) for name in agents.values() if name in AGENTS]
    variants = _variant_styles({style["color"] for style in built_in})
    taken = {name for label, name in agents.items() if label == name}
    styles = {}
    for label, name in agents.items():
        if name not in AGENTS:
            styles[label] = next(own)
        elif label == name or name not in taken:
            styles[label] = _built_in_style(name)
            taken.add(name)
        else:
            styles[label] = next(variants)
    return styles


def agents_of(results: Iterable[Result]) -> dict[str, str]:
    """Each label's agent. A label alone cannot tell, since users choose them."""
    return {result["agent"]: result["configuration"]["agent"] for result in results}


def full_name(label: str, agent: str | None = None) -> str:
    """Such as 'Exp4.VC (exp4vc)', for a label that starts with its agent's short name."""
    first_word = label.partition(" ")[0]
    entry = AGENTS.get(first_word)
    if entry is None or entry.title is None or agent not in (None, first_word):
        return label
    return f"{entry.title} ({label})"

"""A built-in agent has one style in every figure, and no two agents share a colour and a dash."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

#: Okabe and Ito's colour-blind safe palette, without its pale yellow.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, RED, GREEN, PINK, ORANGE, SKY, BLACK = PALETTE
GREY = "#888888"
_OURS, _PAPER, _LIBRARY, _FIXED = "-", "--", "-.", ":"
_SIMPLE, _OTHER_GAMES = (0, (3, 1, 1, 1, 1, 1)), (0, (7, 1, 1, 1, 1, 1, 1, 1))
_STYLES: dict[str, tuple[str, Any, str]] = {
    "geometric": (RED, _OURS, "p"),
    "paced": (BLACK, _OURS, "*"),
    "bid-curve": (PINK, _OURS, "D"),
    "pooled": (BLUE, _OURS, "o"),
    "adaptive-simhash": (GREEN, _OURS, "s"),
    "optimistic": (SKY, _OURS, "^"),
    "etc": (RED, _PAPER, "D"),
    "etc-doubling": (ORANGE, _PAPER, "d"),
    "exp4vc": (PINK, _PAPER, "v"),
    "lipschitz": (BLACK, _PAPER, "P"),
    "greedy": (ORANGE, _SIMPLE, "h"),
    "bits-greedy": (GREEN, _SIMPLE, "8"),
    "thompson": (PINK, _SIMPLE, "H"),
    "dual-descent": (BLUE, _SIMPLE, "s"),
    "ucbid": (BLACK, _SIMPLE, "v"),
    "shading": (SKY, _SIMPLE, "X"),
    "vw": (BLACK, _LIBRARY, "X"),
    "ppo-tuned": (ORANGE, _LIBRARY, ">"),
    "ppo-quick": (GREY, _LIBRARY, ">"),
    "dqn-tuned": (PINK, _LIBRARY, "<"),
    "dqn-shallow": (BLUE, _LIBRARY, "4"),
    "ppo": (RED, _LIBRARY, "1"),
    "dqn": (SKY, _LIBRARY, "2"),
    "a2c": (GREEN, _LIBRARY, "3"),
    "ppo-budget": (RED, _OTHER_GAMES, ">"),
    "dqn-budget": (SKY, _OTHER_GAMES, "<"),
    "ppo-bids": (ORANGE, _OTHER_GAMES, ">"),
    "dqn-bids": (BLUE, _OTHER_GAMES, "<"),
    "sac": (GREEN, _OTHER_GAMES, "1"),
    "oracle": (BLACK, _FIXED, "."),
    "blind": (BLUE, _FIXED, "*"),
    "random": (GREY, _FIXED, "x"),
    "always": (ORANGE, _FIXED, "+"),
    "never": (GREEN, _FIXED, "|"),
}


def _spare_styles() -> Iterator[tuple[str, Any, str]]:
    """Each turn through the colours has a longer dash."""
    markers = itertools.cycle("hp8H4")
    for turn in itertools.count():
        for colour in PALETTE[1:] + PALETTE[:1]:
            yield colour, (0, (6 + 5 * (turn // 2), 1, *[2, 1] * (turn % 2))), next(markers)


def styles_for(labels: Iterable[str]) -> dict[str, dict[str, Any]]:
    spare, styles = _spare_styles(), {}
    for label in dict.fromkeys(labels):
        colour, line, marker = _STYLES.get(label) or next(spare)
        styles[label] = {"color": colour, "linestyle": line, "marker": marker, "markersize": 5}
        if label not in _STYLES:  # a user's own agent stands out
            styles[label] |= {"linewidth": 2.6, "markersize": 7}
    return styles

"""Figures. An agent has the same colour, line and marker in every one of them."""

from __future__ import annotations

import itertools
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from partinfo_bench.statistics import bootstrap_band, ranked
from partinfo_bench.store import Result

#: Okabe and Ito's colour-blind safe palette, without its pale yellow.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_BLUE, _RED, _GREEN, _PINK, _ORANGE, _SKY, _BLACK = PALETTE
_GREY = "#888888"
# Solid lines are our agents, dashes the paper's, dash-dots the baselines, dots the references.
_STYLES = {
    "pooled": (_BLUE, "-", "o"),
    "adaptive-simhash": (_GREEN, "-", "s"),
    "optimistic": (_SKY, "-", "^"),
    "etc": (_RED, "--", "D"),
    "etc-doubling": (_ORANGE, "--", "d"),
    "exp4vc": (_PINK, "--", "v"),
    "lipschitz": (_BLACK, "--", "P"),
    "vw": (_BLACK, "-.", "X"),
    "ppo-tuned": (_ORANGE, "-.", ">"),
    "dqn-tuned": (_PINK, "-.", "<"),
    "dqn-shallow": (_BLUE, "-.", "4"),
    "ppo": (_RED, "-.", "1"),
    "dqn": (_SKY, "-.", "2"),
    "a2c": (_GREEN, "-.", "3"),
    "oracle": (_BLACK, ":", "."),
    "blind": (_BLACK, ":", "*"),
    "random": (_GREY, ":", "x"),
    "always": (_GREY, ":", "+"),
    "never": (_GREY, ":", "|"),
}
# Journals ask for TrueType fonts in PDFs.
_SETTINGS: Any = {"pdf.fonttype": 42}


def styles_for(labels: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Built-in agents have fixed styles, and others take spare ones in order."""
    colours, markers = itertools.cycle(PALETTE[1:] + PALETTE[:1]), itertools.cycle("hp8H4")
    styles: dict[str, dict[str, Any]] = {}
    for label in dict.fromkeys(labels):
        colour, line, marker = _STYLES.get(label) or (next(colours), (0, (6, 1)), next(markers))
        styles[label] = {"color": colour, "linestyle": line, "marker": marker, "markersize": 5}
        if label not in _STYLES:  # it shares its colour with a built-in agent
            styles[label] |= {"linewidth": 2.6, "markersize": 7}
    return styles


def tidy(axes: Axes, xlabel: str, ylabel: str, title: str = "") -> None:
    axes.set_xlabel(xlabel)
    axes.set_ylabel(ylabel)
    axes.set_title(textwrap.fill(title, 70), loc="left", parse_math=False)
    axes.grid(color="#e6e6e6")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def add_legend(figure: Figure, lines: dict[str, Any]) -> None:
    # Placeholders first: Matplotlib drops a label that starts with an underscore.
    legend = figure.legend(
        lines.values(),
        ["-"] * len(lines),
        loc="outside right center",
        frameon=False,
        handlelength=3,
    )
    for text, label in zip(legend.get_texts(), lines, strict=True):
        text.set(text=textwrap.fill(label, 36), parse_math=False, fontsize=9)


def regret_curves(results: list[Result], title: str, styles: dict[str, dict[str, Any]]) -> Figure:
    """Mean regret against time, with 95% bootstrap bands. The legend is in the curves' order."""
    agents = ranked(results)
    height = max(4.6, 0.25 * sum(1 + len(label) // 36 for label in agents))
    figure = Figure(figsize=(8, height), layout="constrained")
    axes = figure.add_subplot()
    lines = {}
    for label, runs in reversed(agents.items()):
        rounds, curves = np.array(runs[0]["rounds"]), np.array([run["curve"] for run in runs])
        if not curves.any():
            continue  # the oracle's zero has no place on a log scale
        shown = (rounds >= rounds[-1] / 1000) & curves.any(axis=0)
        rounds, curves = rounds[shown], curves[:, shown]
        (lines[label],) = axes.plot(
            rounds, curves.mean(axis=0), markevery=slice(None, None, -5), **styles[label]
        )
        low, high = bootstrap_band(curves)
        floor = curves.mean(axis=0) / 10
        axes.fill_between(
            rounds, np.maximum(low, floor), high, color=styles[label]["color"], alpha=0.15, lw=0
        )
    if lines:
        axes.set(xscale="log", yscale="log")
        add_legend(figure, lines)
    else:
        axes.text(0.5, 0.5, "no agent has any regret", ha="center", transform=axes.transAxes)
    tidy(axes, "round", "regret", title)
    return figure


def save(figure: Figure, target: Path | Any, **options: Any) -> None:
    with rc_context(_SETTINGS):
        figure.savefig(target, **{"dpi": 150, **options})


def check_plot_path(path: Path) -> None:
    """Refuse before the work what would fail after it."""
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"--plot must end in .png, .pdf or .svg, got {str(path)!r}")
    if not path.parent.is_dir() or path.is_dir():
        raise ValueError(f"--plot must be a file in a folder that exists, got {str(path)!r}")

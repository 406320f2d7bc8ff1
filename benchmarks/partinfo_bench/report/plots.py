"""Figures of runs, and what all figures share."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from partinfo_bench.report.files import check_writable
from partinfo_bench.report.styles import GREY, RED
from partinfo_bench.runs.store import Result
from partinfo_bench.statistics import ranked, seller_reacts, t_band

# Journals ask for TrueType fonts in PDFs.
_SETTINGS: Any = {"pdf.fonttype": 42}


def tidy(axes: Axes, xlabel: str, ylabel: str, title: str = "") -> None:
    axes.set_xlabel(xlabel, parse_math=False)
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


def with_warnings(figure: Figure, warnings: Sequence[str]) -> Figure:
    """A picture travels without its terminal, so it carries the start of each warning."""
    if warnings:
        lines = [f"warning: {re.split(r'[.] ', warning)[0]}" for warning in warnings[:3]]
        text = "\n".join(textwrap.fill(line, 110) for line in lines)
        figure.supxlabel(text, color=RED, fontsize=9, parse_math=False)
    return figure


def regret_curves(panel: list[Result], title: str, styles: dict[str, dict[str, Any]]) -> Figure:
    """Mean regret against time, with 95% bands. The legend runs from the worst agent to the best.

    Beside it stand, where the runs have them, policy regret, the spend and the bids.
    """
    agents = dict(reversed(ranked(panel).items()))
    height = max(4.6, 0.25 * sum(1 + len(label) // 36 for label in agents))
    known = ("policy_curve", "curve", "utility_curve", "spend", "bids")
    keys = [key for key in known if all(run.get(key) is not None for run in panel)]
    figure = Figure(figsize=(3.5 + 4.5 * len(keys), height), layout="constrained")
    lines: dict[str, Any] = {}
    for key, axes in zip(keys, figure.subplots(1, len(keys), squeeze=False)[0], strict=True):
        heading = title if key == keys[0] else ""
        if key == "bids":
            lines = _draw_bids(axes, agents, styles) | lines
        elif key == "spend":
            lines |= _draw_curves(axes, agents, key, styles, False, x="spend_rounds")
            tidy(axes, "round of the episode", "share of the budget spent, mean over episodes")
        else:
            lines |= (own := _draw_curves(axes, agents, key, styles, logarithmic=key == "curve"))
            if not own:
                axes.text(
                    0.5, 0.5, "no agent has any regret", ha="center", transform=axes.transAxes
                )
            names = {"policy_curve": "policy regret", "utility_curve": "utility"}
            papers = seller_reacts(panel[0]) and "budget" not in panel[0]
            tidy(axes, "round", names.get(key, "paper's regret" if papers else "regret"), heading)
    if lines:
        add_legend(figure, {label: lines[label] for label in agents if label in lines} | lines)
    return figure


def _draw_bids(
    axes: Axes, agents: dict[str, list[Result]], styles: dict[str, dict[str, Any]]
) -> dict[str, Any]:
    """Markets differ, so this shows the first seed's: a point for each of its commonest masks."""
    firsts = {label: min(runs, key=lambda run: run["seed"]) for label, runs in agents.items()}
    lines, run = {}, next(iter(firsts.values()))
    for label, own in firsts.items():
        dots: dict[str, Any] = {**styles[label], "linestyle": ""}
        (lines[label],) = axes.plot(own["means"], own["bids"], **dots)
    if "oracle_bids" in run:
        means, bids = zip(*sorted(zip(run["means"], run["oracle_bids"], strict=True)), strict=True)
        (lines["best bid"],) = axes.plot(means, bids, color=GREY, lw=5, alpha=0.4, zorder=1)
    tidy(axes, "the mask's mean value", "mean bid in the last tenth", f"seed {run['seed']}")
    return lines


def _draw_curves(
    axes: Axes,
    agents: dict[str, list[Result]],
    key: str,
    styles: dict[str, dict[str, Any]],
    logarithmic: bool,
    x: str = "rounds",
) -> dict[str, Any]:
    lines, bands = {}, []
    for label, runs in agents.items():
        rounds, curves = np.array(runs[0][x]), np.array([run[key] for run in runs])
        if logarithmic:
            if not curves.any():
                continue  # the oracle's zero has no place on a log scale
            shown = (rounds >= rounds[-1] / 1000) & curves.any(axis=0)
            rounds, curves = rounds[shown], curves[:, shown]
        means, reach = t_band(curves)
        marked = slice(None, None, -5 if logarithmic or x != "rounds" else -2)
        (lines[label],) = axes.plot(rounds, means, markevery=marked, **styles[label])
        bands.append((rounds, means - reach, means + reach, styles[label]["color"]))
    if logarithmic and lines:
        axes.set(xscale="log", yscale="log")
        bottom = axes.get_ylim()[0]
    for rounds, low, high, colour in bands:
        # A band that reaches zero runs off the foot of a log scale.
        low = np.maximum(low, bottom) if logarithmic else low
        axes.fill_between(rounds, low, high, color=colour, alpha=0.12, lw=0)
    if logarithmic and lines:
        axes.set_ylim(bottom=bottom)
    return lines


def save(figure: Figure, target: Path | Any, **options: Any) -> None:
    with rc_context(_SETTINGS):
        figure.savefig(target, **{"dpi": 150, **options})


def check_plot_path(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"--plot must end in .png, .pdf or .svg, got {str(path)!r}")
    check_writable("--plot", path)

"""Figures of runs, and what all figures share."""

from __future__ import annotations

import io
import re
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.text import Text

from partinfo_bench.report.files import check_writable
from partinfo_bench.report.styles import BLACK, GREY, RED, full_name
from partinfo_bench.runs.store import Result, write_atomically
from partinfo_bench.statistics import ranked, seller_reacts, t_band

# Journals ask for TrueType fonts in PDFs.
_SETTINGS: Any = {"pdf.fonttype": 42}
#: A band ends where its measure does.
_RANGES = {"curve": (0, np.inf), "spend": (0, 1)}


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
        text.set(text=textwrap.fill(full_name(label), 36), parse_math=False, fontsize=9)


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
    height = max(4.6, 0.25 * sum(1 + len(full_name(label)) // 36 for label in agents))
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
            lines |= _draw_curves(axes, agents, key, styles, logarithmic=key == "curve")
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
    """A logarithmic axis turns linear near its foot, so that the oracle's zero has a place."""
    lines, positive = {}, [1.0]
    for label, runs in agents.items():
        rounds, curves = np.array(runs[0][x]), np.array([run[key] for run in runs])
        shown = rounds >= rounds[-1] / 1000 if logarithmic else slice(None)
        rounds, (means, reach) = rounds[shown], t_band(curves[:, shown])
        marked = slice(None, None, -5 if logarithmic or x != "rounds" else -2)
        (lines[label],) = axes.plot(rounds, means, markevery=marked, **styles[label])
        low, high = np.clip([means - reach, means + reach], *_RANGES.get(key, (None, np.inf)))
        axes.fill_between(rounds, low, high, color=styles[label]["color"], alpha=0.12, lw=0)
        positive += [means[-1] / 10] * bool(means[-1] > 0)
    if logarithmic:
        foot = 10 ** np.floor(np.log10(max(min(positive[1:] or positive), max(positive) / 1e5)))
        axes.set_xscale("log")
        axes.set_yscale("symlog", linthresh=foot, linscale=0.5)
        axes.set_ylim(bottom=-0.15 * foot)
        if "oracle" not in lines and "budget" not in runs[0]:
            lines["oracle"] = axes.axhline(0, color=BLACK, linestyle=":")
    return lines


def save(figure: Figure, target: Path | Any, text_as_text: bool = False, **options: Any) -> None:
    """With `text_as_text`, an SVG leaves the drawing of its letters to the browser."""
    letters = get_font(findfont(FontProperties())).get_charmap()
    for text in [] if text_as_text else figure.findobj(Text):
        if missing := {one for one in text.get_text() if ord(one) not in letters} - {"\n"}:
            text.set_text(re.sub(f"[{re.escape(''.join(missing))}]+", "…", text.get_text()))
    with rc_context(_SETTINGS | {"svg.fonttype": "none" if text_as_text else "path"}):
        if isinstance(target, Path):
            content = io.BytesIO()
            figure.savefig(content, **{"dpi": 150, "format": target.suffix[1:].lower(), **options})
            write_atomically(target, content.getvalue())
        else:
            figure.savefig(target, **{"dpi": 150, **options})


def check_plot_path(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"--plot must end in .png, .pdf or .svg, got {str(path)!r}")
    check_writable("--plot", path)

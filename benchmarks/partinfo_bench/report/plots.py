"""Figures of runs, and what all figures share."""

from __future__ import annotations

import io
import re
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Literal, TypeAlias, TypedDict

import numpy as np
from matplotlib import rc_context, rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.text import Text

from partinfo_bench.report.discretion import Discretion
from partinfo_bench.report.files import check_writable
from partinfo_bench.report.latex import escaped
from partinfo_bench.report.styles import BLACK, GREY, RED, Style, agents_of, full_name
from partinfo_bench.runs.records import Result
from partinfo_bench.runs.store import write_atomically
from partinfo_bench.statistics import Curves, band, per_market, ranked, samples_of, seller_reacts
from partinfo_gym.tables.table import Table

#: What a legend shows, by label.
Lines: TypeAlias = dict[str, Artist]
#: The keys of a result that hold a curve over rounds.
_Curve: TypeAlias = Literal["policy_curve", "curve", "utility_curve", "spend"]
#: From left to right.
_PLOTTED: tuple[_Curve | Literal["bids"], ...] = (
    "policy_curve",
    "curve",
    "utility_curve",
    "spend",
    "bids",
)
#: In letters.
_LEGEND_WIDTH = 36
#: A band ends where its measure does.
_RANGES = {"curve": (0, np.inf), "spend": (0, 1)}


class Literally(TypedDict):
    """Keywords for Matplotlib's text."""

    usetex: bool
    parse_math: bool


def literal(*texts: str) -> tuple[list[str], Literally]:
    """Texts and keywords with which Matplotlib draws these as they are, under `text.usetex` too."""
    if rcParams["text.usetex"]:
        for_latex = ["\n".join(map(escaped, text.split("\n"))) for text in texts]
        if all(map(str.isascii, for_latex)):  # LaTeX may lack any other letter
            return for_latex, Literally(usetex=True, parse_math=False)
    return list(texts), Literally(usetex=False, parse_math=False)


def _write(text: Text, words: str) -> None:
    (drawn,), keywords = literal(words)
    text.set(text=drawn, **keywords)


def tidy(axes: Axes, xlabel: str, ylabel: str, title: str = "") -> None:
    """With no `title`, the axes keep their own."""
    _write(axes.set_xlabel(""), xlabel)
    _write(axes.set_ylabel(""), ylabel)
    if title:
        _write(axes.set_title("", loc="left"), textwrap.fill(title, 70))
    axes.grid(color="#e6e6e6")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def add_legend(
    holder: Figure | Axes,
    lines: Mapping[str, Artist],
    agents: Mapping[str, str] | None = None,
    is_falling: bool = False,
) -> None:
    """Beside a figure, or inside axes. `agents` says which agent each label stands for."""
    # Placeholders first: Matplotlib drops a label that starts with an underscore.
    is_beside = isinstance(holder, Figure)
    free_corner: Literal["lower left", "upper left"] = "lower left" if is_falling else "upper left"
    legend = holder.legend(
        list(lines.values()),
        ["-"] * len(lines),
        loc="outside right center" if is_beside else free_corner,
        frameon=not is_beside,
        edgecolor="none",
        handlelength=3,
    )
    for text, label in zip(legend.get_texts(), lines, strict=True):
        name = full_name(label, (agents or {}).get(label))
        _write(text, textwrap.fill(name, _LEGEND_WIDTH))
        text.set_fontsize(9)


def with_warnings(figure: Figure, warnings: Sequence[str], table: Table | None) -> Figure:
    """A picture travels without its terminal, so it carries the start of each warning."""
    if warnings:
        discreet = Discretion(table).messages(warnings[:3])
        first_sentences = [warning.partition(". ")[0] for warning in discreet]
        text = "\n".join(textwrap.fill(f"warning: {one}", 110) for one in first_sentences)
        _write(figure.supxlabel("", color=RED, fontsize=9), text)
    return figure


def regret_curves(panel: list[Result], title: str, styles: dict[str, Style]) -> Figure:
    """Mean regret against time, with 95% bands. The legend runs from the worst agent to the best.

    Beside it stand, where the runs have them, policy regret, the spend and the bids.
    """
    agents = dict(reversed(ranked(panel).items()))
    legend_lines = sum(1 + len(full_name(label)) // _LEGEND_WIDTH for label in agents)
    height = max(4.6, 0.25 * legend_lines)
    keys = _keys_held(panel)
    figure = Figure(figsize=(3.5 + 4.5 * len(keys), height), layout="constrained")
    (row_of_axes,) = figure.subplots(1, len(keys), squeeze=False)
    lines: Lines = {}
    for key, axes in zip(keys, row_of_axes, strict=True):
        if key == "bids":
            lines = _draw_bids(axes, agents, styles) | lines  # the legend prefers a line to dots
        elif key == "spend":
            lines |= _draw_curves(axes, agents, key, styles)
            tidy(axes, "round of the episode", "share of the budget spent, mean over episodes")
        else:
            lines |= _draw_curves(axes, agents, key, styles)
            tidy(axes, "round", curve_name(key, panel[0]), title if key == keys[0] else "")
    if lines:
        agents_first = {label: lines[label] for label in agents if label in lines}
        add_legend(figure, agents_first | lines, agents_of(panel))
    return figure


def draw_ranking_curves(
    axes: Axes, panel: list[Result], styles: dict[str, Style], per_round: bool
) -> None:
    """The curves of the measure that ranks the agents, on a caller's axes."""
    agents = dict(reversed(ranked(panel).items()))
    key = curve_key(panel)
    lines = _draw_curves(axes, agents, key, styles, per_round)
    tidy(axes, "round", curve_name(key, panel[0], per_round))
    add_legend(axes, lines, agents_of(panel), is_falling=per_round)


def curve_key(panel: list[Result]) -> _Curve:
    """That of the measure which ranks these runs."""
    key = _keys_held(panel)[0]
    assert key != "bids"  # every run has regret or utility, which come first
    return key


def new_axes() -> Axes:
    """Of a pyplot figure, which a notebook shows."""
    from matplotlib import pyplot

    _, axes = pyplot.subplots(figsize=(6, 4), layout="constrained")
    return axes


def _keys_held(panel: list[Result]) -> list[_Curve | Literal["bids"]]:
    return [key for key in _PLOTTED if all(run.get(key) is not None for run in panel)]


def curve_name(key: _Curve, run: Result, per_round: bool = False) -> str:
    name = "regret"
    if key == "policy_curve":
        name = "policy regret"
    elif key == "utility_curve":
        name = "utility"
    elif seller_reacts(run) and "budget" not in run:
        name = "paper's regret"
    return f"{name} per round" if per_round else per_market(name, run)


def _draw_bids(axes: Axes, agents: dict[str, list[Result]], styles: dict[str, Style]) -> Lines:
    """Markets differ, so this shows the first seed's: a point for each of its commonest masks."""
    firsts = {label: min(runs, key=lambda run: run["seed"]) for label, runs in agents.items()}
    lines: Lines = {}
    for label, own in firsts.items():
        dots: Style = {**styles[label], "linestyle": ""}
        (lines[label],) = axes.plot(own["means"], own["bids"], **dots)
    run = next(iter(firsts.values()))
    if "oracle_bids" in run:
        points = sorted(zip(run["means"], run["oracle_bids"], strict=True))
        means, bids = np.transpose(points)
        (lines["best bid"],) = axes.plot(means, bids, color=GREY, lw=5, alpha=0.4, zorder=1)
    tidy(axes, "the mask's mean value", "mean bid in the last tenth", f"seed {run['seed']}")
    return lines


def _draw_curves(
    axes: Axes,
    agents: dict[str, list[Result]],
    key: _Curve,
    styles: dict[str, Style],
    per_round: bool = False,
) -> Lines:
    first = next(iter(agents.values()))[0]
    curves = {
        label: Curves(
            rounds=runs[0]["spend_rounds"] if key == "spend" else runs[0]["rounds"],
            samples=samples_of(runs, lambda run: run[key]),
        )
        for label, runs in agents.items()
    }
    lines = draw_bands(axes, curves, key, styles, per_round)
    if key == "curve" and "oracle" not in lines and "budget" not in first:
        lines["oracle"] = axes.axhline(0, color=BLACK, linestyle=":")
    return lines


def draw_bands(
    axes: Axes, agents: dict[str, Curves], key: _Curve, styles: dict[str, Style], per_round: bool
) -> Lines:
    """Only the paper's regret has logarithmic axes, which show its last three decades of rounds."""
    logarithmic = key == "curve"
    marker_step = 5 if key in ("curve", "spend") else 2
    marked = slice(None, None, -marker_step)  # backwards, so that the last point has one
    least, most = _RANGES.get(key, (-np.inf, np.inf))
    lines: Lines = {}
    ends = []
    for label, curves in agents.items():
        rounds = np.array(curves.rounds)
        samples = curves.per_round() if per_round else curves.samples
        if logarithmic:
            shown = rounds >= rounds[-1] / 1000
            rounds = rounds[shown]
            samples = samples[..., shown]
        means, reach = band(samples)
        (lines[label],) = axes.plot(rounds, means, markevery=marked, **styles[label])
        low, high = np.clip([means - reach, means + reach], least, most)
        axes.fill_between(rounds, low, high, color=styles[label]["color"], alpha=0.12, lw=0)
        ends.append(means[-1])
    if logarithmic:
        _make_logarithmic(axes, ends)
    return lines


def _make_logarithmic(axes: Axes, ends: list[float]) -> None:
    """The y axis turns linear below the curves' ends, so that the oracle's zero has a place."""
    tenths = [end / 10 for end in ends if end > 0]
    lowest = min(tenths, default=1.0)
    highest = max([1.0, *tenths])
    foot = 10 ** np.floor(np.log10(max(lowest, highest / 1e5)))
    axes.set_xscale("log")
    axes.set_yscale("symlog", linthresh=foot, linscale=0.5)
    axes.set_ylim(-0.15 * foot, 1.3 * axes.get_ylim()[1])  # with room for the top marker


def save(
    figure: Figure,
    target: str | Path | IO[bytes] | IO[str],
    text_as_text: bool = False,
    *,
    format: str | None = None,
    dpi: float = 150,
) -> None:
    """With `text_as_text`, an SVG leaves the drawing of its letters to the browser."""
    if not text_as_text:
        _replace_missing_letters(figure)
    # Journals ask for TrueType fonts in PDFs, which are type 42.
    with rc_context({"pdf.fonttype": 42, "svg.fonttype": "none" if text_as_text else "path"}):
        if isinstance(target, Path):
            content = io.BytesIO()
            figure.savefig(content, dpi=dpi, format=format or target.suffix[1:].lower())
            write_atomically(target, content.getvalue())
        else:
            figure.savefig(target, dpi=dpi, format=format)


def _replace_missing_letters(figure: Figure) -> None:
    """Each stretch of letters that the font lacks becomes an ellipsis."""
    letters = get_font(findfont(FontProperties())).get_charmap()
    for text in figure.findobj(Text):
        missing = {one for one in text.get_text() if one != "\n" and ord(one) not in letters}
        if missing:
            stretch = f"[{re.escape(''.join(missing))}]+"
            text.set_text(re.sub(stretch, "…", text.get_text()))


def check_plot_path(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"--plot must end in .png, .pdf or .svg, got {str(path)!r}")
    check_writable("--plot", path)

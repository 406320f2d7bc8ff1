"""The hunt's counts and its picture.

Usage: python summarise.py FILE PICTURE
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from measure import SMALL, stored

from partinfo_bench.report import plots
from partinfo_bench.report.grid import Grid
from partinfo_bench.report.styles import BLACK, GREY, PALETTE
from partinfo_bench.statistics import figure

SHOWN = 5
#: `auto` lags if it loses over this many times what the best other learner does in the last tenth.
LAG = 3


def shares(game):
    return np.divide(game["regrets"], game["bounds"])


def lags(game):
    if game["last_tenth"] <= SMALL:
        return False
    return game["last_tenth"] > LAG * min(game["rivals"].values())


def name_of(game):
    return f"{game['seller']}; {game['rules']}; {game['market']}"


def draw(games):
    drawing = Figure(figsize=(9, 4.2), layout="constrained")
    axes = drawing.subplots()
    lines = {"the bound": axes.axhline(1, color=BLACK, linestyle="--")}
    worst_first = sorted(games, key=lambda game: -shares(game)[-1])
    for game in worst_first[SHOWN:]:
        (others,) = axes.plot(game["rounds"], shares(game), color=GREY, lw=0.5, alpha=0.25)
    for game, colour in zip(worst_first[:SHOWN], PALETTE, strict=False):
        (lines[name_of(game)],) = axes.plot(game["rounds"], shares(game), color=colour, lw=2)
    lines[f"the other {len(games) - SHOWN} games"] = others
    axes.set(xscale="log", yscale="log", ylim=(1e-5, 2))
    plots.tidy(axes, "round", "auto's regret over the bound", "The games that the theorem covers")
    plots.add_legend(drawing, lines)
    return drawing


def main(file, picture):
    games = stored(Path(file))
    proved = [game for game in games if game["has_a_proof"]]
    for name, own in ("all games", games), ("games with a proof", proved):
        worst = max(own, key=lambda game: shares(game).max())
        print(f"{len(own)} {name}: at most {shares(worst).max():.3f} of the bound, in")
        print(f"    {worst['number']}: {name_of(worst)}")
    asked = [game for game in games if game["rivals"]]
    print(f"{len(asked)} lose over {SMALL} H a round in the last tenth\n")
    rows = []
    for game in filter(lags, games):
        best = min(game["rivals"], key=game["rivals"].get)
        losses = [figure(game["last_tenth"]), figure(game["rivals"][best])]
        rows.append([str(game["number"]), name_of(game), best, *losses])
    header = ["number", "game", "best other", "auto's loss", "its loss"]
    print(Grid(f"auto lags in {len(rows)}", header, rows, name_columns=3).markdown())
    plots.save(draw(proved), picture, dpi=110)


if __name__ == "__main__":
    main(*sys.argv[1:])

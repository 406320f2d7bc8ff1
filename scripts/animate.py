"""Draw the docs' animation: python scripts/animate.py docs/figures/env.gif

Items have two features here, so that the market fits in a picture.
"""

import io
import sys

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from PIL import Image

from partinfo_bench.report.styles import BLUE, GREEN, RED
from partinfo_gym import Market

ROUNDS = 6
BITS = 3
SHADES = colormaps["Blues"].resampled(10).with_extremes(bad="#d9d9d9")
MARKET = Market.generate(dim=2, bits=BITS, market_seed=6)
AXIS = np.linspace(0, 1, 400)
POINTS = np.stack(np.meshgrid(AXIS, AXIS), axis=-1).reshape(-1, 2)
VALUES = MARKET.population.valuation(POINTS).reshape(len(AXIS), -1)
MASKS = MARKET.mask(POINTS).reshape(VALUES.shape)


def draw_market(axes, title, hidden_outside=None):
    shown = VALUES if hidden_outside is None else np.where(hidden_outside == MASKS, VALUES, np.nan)
    colours = axes.imshow(shown, origin="lower", extent=(0, 1, 0, 1), cmap=SHADES, vmin=0, vmax=1)
    for bit in range(BITS):
        axes.contour(AXIS, AXIS, MASKS >> bit & 1, [0.5], colors="#444444", linewidths=0.8)
    axes.set(xticks=[], yticks=[], xlabel="feature 1", ylabel="feature 2", title=title)
    return colours


def frame(item, mask, value, price, decided):
    figure = Figure(figsize=(7.6, 4.3))
    figure.subplots_adjust(0.04, 0.2, 0.91, 0.92, wspace=0.1)
    seller, buyer = figure.subplots(1, 2)
    draw_market(seller, "The item, which is hidden")
    bits = f"{mask:0{BITS}b}"[::-1]
    colours = draw_market(buyer, f"The buyer sees mask {bits}, price {price:.2f}", mask)
    figure.colorbar(colours, ax=[seller, buyer], label="an item's value", fraction=0.03, pad=0.02)
    dot = {"marker": "o", "markersize": 11, "color": RED, "markeredgecolor": "white"}
    seller.plot(*item, **dot, clip_on=False)
    mean = MARKET.expected_value(mask)
    words = f"The item could be anywhere in that region, whose mean value is {mean:.2f}."
    colour = BLUE
    if decided and mean > price:
        buyer.plot(*item, **dot, clip_on=False)
        words = f"The oracle buys, sees the item, and earns {value:.2f} − {price:.2f}."
        colour = GREEN
    elif decided:
        words = "The oracle skips, and never sees the item."
        colour = "#444444"
    figure.text(0.5, 0.05, words, color=colour, fontsize=12, ha="center")
    figure.savefig(picture := io.BytesIO(), dpi=90)
    return Image.open(picture).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)


rng = np.random.default_rng(3)
offers = zip(*MARKET.draw(rng, ROUNDS), rng.random(ROUNDS), strict=True)
first, *others = [frame(*offer, decided) for offer in offers for decided in (False, True)]
first.save(sys.argv[1], save_all=True, append_images=others, duration=2600, loop=0)

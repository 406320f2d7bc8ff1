"""Text and pictures of an episode. A scene holds no item, so none can leak."""

from __future__ import annotations

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from partinfo_gym.game.rules import Game

MODES = ("ansi", "rgb_array")
Frame: TypeAlias = str | NDArray[np.uint8]

# In pixels.
_WIDTH = 480
_HEIGHT = 272
_BUDGET_HEIGHT = 48
_MARGIN = 16
_LEFT = 80
_RIGHT = 456

_INK = "#222222"
_FAINT = "#dddddd"
_BLUE = "#0072b2"
_GREEN = "#009e73"
_RED = "#d55e00"


class LastRound(NamedTuple):
    """A round as the buyer saw it."""

    mask: int
    #: The posted price. An auction's is hidden, so there it is the payment.
    price: float
    bought: bool
    reward: float


class Scene(NamedTuple):
    rounds_played: int
    #: The mask and the price. An auction's price is never drawn.
    offer: tuple[int, float]
    last_round: LastRound | None
    utility: float
    #: Of the constraint's allowance.
    left: float = math.inf
    last_bid: float = 0.0


def draw(scene: Scene, game: Game, mode: str | None) -> Frame:
    return _text(scene, game) if mode == "ansi" else _picture(scene, game)


def _mask_text(mask: int, bits: int | None) -> str:
    """Bits appear in the observation's order, lowest first."""
    return f"{mask:0{bits}b}"[::-1] if bits else f"#{mask}"


def _heading(scene: Scene, game: Game) -> str:
    return f"round {scene.rounds_played:,} of {game.horizon:,}    utility {scene.utility:+.4g}"


def _decision(last: LastRound, game: Game) -> str:
    value = "not shown" if game.reports else f"{last.price + last.reward:.3g}"
    outcome = f"value {value}, reward {last.reward:+.3g}"
    if game.auction is None:
        return f"bought: {outcome}" if last.bought else "skipped"
    return f"won: paid {last.price:.3g}, {outcome}" if last.bought else "lost"


def _text(scene: Scene, game: Game) -> str:
    bits = game.setting.bits
    lines = [_heading(scene, game)]
    last = scene.last_round
    if last:
        amount = f"bid {scene.last_bid:.3g}" if game.auction else f"price {last.price:.3g}"
        lines.append(
            f"last:  mask {_mask_text(last.mask, bits)}  {amount}  {_decision(last, game)}"
        )
    mask, price = scene.offer
    asked = "" if game.auction else f"  price {price:.3g}"
    lines.append(f"offer: mask {_mask_text(mask, bits)}{asked}")
    if game.constraint:
        lines.append(f"budget: {scene.left:.4g} left of {game.allowance:.4g}")
    return "\n".join(lines) + "\n"


def _picture(scene: Scene, game: Game) -> NDArray[np.uint8]:
    setting = game.setting
    canvas = _Canvas(_HEIGHT + _BUDGET_HEIGHT if game.constraint else _HEIGHT)
    canvas.write(16, _heading(scene, game))

    last = scene.last_round
    if last:
        canvas.rule(52)
        canvas.write(60, f"last round {_decision(last, game)}", _colour_of(last))
        canvas.mask(88, last.mask, setting.bits)
        if game.auction:
            top_bid = setting.auction.max_bid if setting.auction else setting.max_value
            canvas.bar(118, "bid", scene.last_bid, top_bid, _BLUE)
        else:
            canvas.bar(118, "price", last.price, setting.max_value, _BLUE)

    mask, price = scene.offer
    canvas.rule(160)
    canvas.write(168, "on offer")
    canvas.mask(196, mask, setting.bits)
    if not game.auction:
        canvas.bar(226, "price", price, setting.max_value, _BLUE)

    if game.constraint:
        canvas.rule(_HEIGHT - 4)
        canvas.bar(_HEIGHT + 8, "budget", scene.left, game.allowance or 1, _GREEN)
    return np.array(canvas.image)


def _colour_of(last: LastRound) -> str:
    if not last.bought:
        return _INK
    return _GREEN if last.reward >= 0 else _RED


class _Canvas:
    """Each method draws one row, whose `top` is in pixels."""

    def __init__(self, height: int) -> None:
        from PIL import Image, ImageDraw, ImageFont

        self.image = Image.new("RGB", (_WIDTH, height), "white")
        self._pen = ImageDraw.Draw(self.image)
        self._font = ImageFont.load_default(15)

    def write(self, top: int, text: str, colour: str = _INK, left: int = _MARGIN) -> None:
        self._pen.text((left, top), text, colour, self._font)

    def rule(self, top: int) -> None:
        self._pen.line([_MARGIN, top, _RIGHT, top], _FAINT)

    def mask(self, top: int, mask: int, bits: int | None) -> None:
        self.write(top, "mask")
        if not bits:
            self.write(top, _mask_text(mask, None), left=_LEFT)
            return
        pitch = min(24, (_RIGHT - _LEFT) // bits)
        for bit in range(bits):
            left = _LEFT + bit * pitch
            fill = _INK if (mask >> bit) & 1 else "white"
            self._pen.rectangle([left, top, left + pitch - 4, top + 18], fill, _INK)

    def bar(self, top: int, name: str, amount: float, whole: float, colour: str) -> None:
        length = _RIGHT - _LEFT - 72
        self.write(top, name)
        self._pen.rectangle([_LEFT, top + 2, _LEFT + length, top + 18], _FAINT)
        self._pen.rectangle([_LEFT, top + 2, _LEFT + length * amount / whole, top + 18], colour)
        self.write(top, f"{amount:.3g}", left=_LEFT + length + 10)

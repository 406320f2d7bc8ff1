"""Text and pictures of an episode. A scene holds no item, so none can leak."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from partinfo_gym.game.rules import Game

MODES = ("ansi", "rgb_array")
_WIDTH, _HEIGHT, _LEFT, _RIGHT = 480, 272, 80, 456
_INK, _FAINT, _BLUE, _GREEN, _RED = "#222222", "#dddddd", "#0072b2", "#009e73", "#d55e00"


class Scene(NamedTuple):
    rounds_played: int
    offer: tuple[int, float]
    last_round: tuple[int, float, bool, float] | None
    utility: float
    #: Of the constraint's allowance.
    left: float = math.inf
    #: In an auction the last round's price is the payment, and the offer's is hidden.
    last_bid: float = 0.0


def draw(scene: Scene, game: Game, mode: str) -> Any:
    return _text(scene, game) if mode == "ansi" else _picture(scene, game)


def _mask_text(mask: int, bits: int | None) -> str:
    """Bits appear in the observation's order, lowest first."""
    return f"{mask:0{bits}b}"[::-1] if bits else f"#{mask}"


def _heading(scene: Scene, game: Game) -> str:
    return f"round {scene.rounds_played:,} of {game.horizon:,}    utility {scene.utility:+.4g}"


def _decision(scene: Scene, game: Game) -> str:
    assert scene.last_round is not None
    _, price, bought, reward = scene.last_round
    value = "not shown" if game.reports else f"{price + reward:.3g}"
    outcome = f"value {value}, reward {reward:+.3g}"
    if game.auction is None:
        return f"bought: {outcome}" if bought else "skipped"
    return f"won: paid {price:.3g}, {outcome}" if bought else "lost"


def _amounts(scene: Scene, game: Game) -> tuple[str, float, float | None]:
    """The name of the amount shown, the last round's, and the current offer's."""
    if game.auction:
        return "bid", scene.last_bid, None
    return "price", scene.last_round[1] if scene.last_round else 0.0, scene.offer[1]


def _text(scene: Scene, game: Game) -> str:
    bits = game.setting.bits
    lines, (name, last, asked) = [_heading(scene, game)], _amounts(scene, game)
    if scene.last_round:
        mask = _mask_text(scene.last_round[0], bits)
        lines.append(f"last:  mask {mask}  {name} {last:.3g}  {_decision(scene, game)}")
    price = "" if asked is None else f"  price {asked:.3g}"
    lines.append(f"offer: mask {_mask_text(scene.offer[0], bits)}{price}")
    if game.constraint:
        lines.append(f"budget: {scene.left:.4g} left of {game.allowance:.4g}")
    return "\n".join(lines) + "\n"


def _picture(scene: Scene, game: Game) -> Any:
    from PIL import Image, ImageDraw, ImageFont

    image = Image.new("RGB", (_WIDTH, _HEIGHT + 48 * bool(game.constraint)), "white")
    pen, font = ImageDraw.Draw(image), ImageFont.load_default(15)
    bits, (kind, last, asked) = game.setting.bits, _amounts(scene, game)

    def bar(top: int, name: str, amount: float, whole: float, colour: str) -> None:
        length = _RIGHT - _LEFT - 72
        pen.text((16, top), name, _INK, font)
        pen.rectangle([_LEFT, top + 2, _LEFT + length, top + 18], _FAINT)
        pen.rectangle([_LEFT, top + 2, _LEFT + length * amount / whole, top + 18], colour)
        pen.text((_LEFT + length + 10, top), f"{amount:.3g}", _INK, font)

    def panel(top: int, title: str, colour: str, mask: int, amount: float | None) -> None:
        pen.line([16, top - 8, _RIGHT, top - 8], _FAINT)
        pen.text((16, top), title, colour, font)
        pen.text((16, top + 28), "mask", _INK, font)
        if bits:
            pitch = min(24, (_RIGHT - _LEFT) // bits)
            for bit in range(bits):
                box = [_LEFT + bit * pitch, top + 28, _LEFT + (bit + 1) * pitch - 4, top + 46]
                pen.rectangle(box, _INK if (mask >> bit) & 1 else "white", _INK)
        else:
            pen.text((_LEFT, top + 28), _mask_text(mask, None), _INK, font)
        if amount is not None:
            bar(top + 58, kind, amount, game.setting.max_value, _BLUE)

    pen.text((16, 16), _heading(scene, game), _INK, font)
    if scene.last_round:
        mask, _, bought, reward = scene.last_round
        colour = _INK if not bought else _GREEN if reward >= 0 else _RED
        panel(60, f"last round {_decision(scene, game)}", colour, mask, last)
    panel(168, "on offer", _INK, scene.offer[0], asked)
    if game.constraint:
        pen.line([16, _HEIGHT - 4, _RIGHT, _HEIGHT - 4], _FAINT)
        bar(_HEIGHT + 8, "budget", scene.left, game.allowance or 1, _GREEN)
    return np.array(image)

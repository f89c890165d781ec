"""The plant as text or as a picture, drawn with NumPy alone so that every mode works on a bare install."""

import sys
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from mtsmto_env.base import RENDER_FPS
from mtsmto_env.dynamics import Action
from mtsmto_env.instance import Instance
from mtsmto_env.rendering import font

_SLOTS = 25  # a longer queue or stock is shown by its number
_HEIGHT, _WIDTH, _MARGIN, _SLOT_WIDTH = 272, 544, 22, 20
_PAPER, _INK, _EMPTY = (255, 255, 255), (40, 40, 40), (232, 232, 232)
_ORDER_COLOUR, _STOCK_COLOUR = (0, 114, 178), (230, 159, 0)


class Scene(NamedTuple):
    """What is shown of one plant."""

    orders: int = 0
    stock: int = 0
    action: int | None = None
    event: str = "reset"
    profit: float = 0.0
    steps: int = 0

    def after(self, orders: int, stock: int, action: int, event: str, reward: float, steps: int) -> "Scene":
        return Scene(orders, stock, action, event, self.profit + reward, self.steps + steps)


def render(mode: str | None, scenes: Sequence[Scene], instances: Sequence[Instance]) -> list[Any]:
    """A frame for each scene; None in the mode "human", which draws the text on the terminal."""
    if mode == "rgb_array":
        return list(map(_picture, scenes, instances))
    if mode == "ansi":
        return list(map(_text, scenes, instances))
    if mode == "human":
        _display("\n".join(map(_text, scenes, instances)))
    else:
        gym.logger.warn('render() needs a render_mode, as in gym.make("MtsMto-v0", render_mode="ansi")')
    return [None] * len(scenes)


def _captions(scene: Scene, instance: Instance) -> list[str]:
    decision = "-" if scene.action is None else Action(scene.action).name.lower().replace("_", ", ")
    return [
        f"decision: {decision}",
        f"event: {scene.event}",
        f"profit: {scene.profit:,.2f}",
        f"step {scene.steps:,}, time {scene.steps / instance.event_rate:,.1f}",
    ]


def _text(scene: Scene, instance: Instance) -> str:
    bars = [
        f"{label:<7}{count:>4} {'#' * min(count, _SLOTS)}{'+' * (count > _SLOTS)}".rstrip()
        for label, count in (("orders:", scene.orders), ("stock:", scene.stock))
    ]
    return "\n".join([*bars, *_captions(scene, instance), ""])


def _display(text: str) -> None:
    if sys.stdout.isatty():
        print("\x1b[H\x1b[J" + text, flush=True)  # clear the screen first, so that the frames animate
        time.sleep(1 / RENDER_FPS)
    else:
        print(text)


def _picture(scene: Scene, instance: Instance) -> NDArray[np.uint8]:
    image = np.full((_HEIGHT, _WIDTH, 3), _PAPER, dtype=np.uint8)
    bars = (
        ("orders waiting", scene.orders, instance.max_orders, _ORDER_COLOUR, 18),
        ("components in stock", scene.stock, instance.max_stock, _STOCK_COLOUR, 84),
    )
    for label, count, cap, colour, top in bars:
        _write(image, f"{label}: {count:,}", top)
        for slot in range(min(cap, _SLOTS)):
            left = _MARGIN + slot * _SLOT_WIDTH
            image[top + 23 : top + 49, left : left + _SLOT_WIDTH - 3] = colour if slot < count else _EMPTY
    for line, caption in enumerate(_captions(scene, instance)):
        _write(image, caption, 158 + 26 * line)
    return image


def _write(image: NDArray[np.uint8], text: str, top: int) -> None:
    pixels = font.pixels(text).repeat(3, axis=0).repeat(3, axis=1)[:, : _WIDTH - _MARGIN]
    image[top : top + pixels.shape[0], _MARGIN : _MARGIN + pixels.shape[1]][pixels] = _INK

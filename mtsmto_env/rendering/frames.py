"""The plant as text or as a picture, drawn with NumPy alone so that every mode works on a bare install."""

import itertools
import sys
import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from mtsmto_env.base import RENDER_FPS
from mtsmto_env.catalog import AnyInstance
from mtsmto_env.dynamics import Action
from mtsmto_env.instance import Instance
from mtsmto_env.products_instance import ProductsInstance
from mtsmto_env.rendering import font

_SLOTS = 25  # a longer queue or stock is shown by its number
_LONGEST_NAME = 14  # in a picture, so that the count beside it stays in the frame
_WIDTH, _MARGIN, _SLOT_WIDTH, _BAR_HEIGHT, _LINE_HEIGHT = 544, 22, 20, 66, 26
_PAPER, _INK, _EMPTY = (255, 255, 255), (40, 40, 40), (232, 232, 232)
_ORDER_COLOUR, _STOCK_COLOUR = (0, 114, 178), (230, 159, 0)


class Scene(NamedTuple):
    """What is shown of one plant. With several products, the counts and the action are lists."""

    orders: Any = 0
    stock: Any = 0
    action: Any = None
    event: str = "reset"
    profit: float = 0.0
    steps: int = 0
    item: int = -1

    def after(self, orders: Any, stock: Any, action: Any, reward: float, info: Mapping[str, Any]) -> "Scene":
        steps = self.steps + info.get("steps", 1)
        return Scene(orders, stock, action, info["event"], self.profit + reward, steps, info.get("item", -1))


class _Bar(NamedTuple):
    label: str
    picture_label: str
    filled: int
    cap: int
    colour: tuple[int, int, int]


def render(mode: str | None, scenes: Sequence[Scene], instances: Sequence[AnyInstance]) -> list[Any]:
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


def _bars(scene: Scene, instance: AnyInstance) -> list[_Bar]:
    if isinstance(instance, Instance):
        return [
            _Bar("orders", "orders waiting", scene.orders, instance.max_orders, _ORDER_COLOUR),
            _Bar("stock", "components in stock", scene.stock, instance.max_stock, _STOCK_COLOUR),
        ]
    bars, sizes = [], iter(instance.state_shape)
    for word, names, counts, colour in (
        ("orders for", instance.products, scene.orders, _ORDER_COLOUR),
        ("stock of", instance.components, scene.stock, _STOCK_COLOUR),
    ):
        for name, short, count in zip(names, _short_names(names), np.broadcast_to(counts, len(names)), strict=True):
            bars.append(_Bar(f"{word} {name}", f"{word} {short}", int(count), next(sizes) - 1, colour))
    return bars


def _short_names(names: Mapping[str, object]) -> list[str]:
    """Names that the font can write and that fit; their numbers, from 1, if those would not tell them apart."""
    short = [font.writable(name)[:_LONGEST_NAME].strip() for name in names]
    return short if len(set(short) - {""}) == len(short) else [str(number + 1) for number in range(len(short))]


def _captions(scene: Scene, instance: AnyInstance, in_picture: bool) -> list[str]:
    if isinstance(instance, ProductsInstance):
        lines = _products_captions(scene, instance, in_picture)
    else:
        decision = "-" if scene.action is None else Action(scene.action).name.lower().replace("_", ", ")
        lines = [f"decision: {decision}", f"event: {scene.event}"]
    return [
        *lines,
        f"profit: {scene.profit:,.2f}",
        f"step {scene.steps:,}, time {scene.steps / instance.event_rate:,.1f}",
    ]


def _products_captions(scene: Scene, instance: ProductsInstance, in_picture: bool) -> list[str]:
    products, components = (
        _short_names(names) if in_picture else list(names) for names in (instance.products, instance.components)
    )
    accepted = stocked = assembled = "-"
    if scene.action is not None:
        accepted = ", ".join(itertools.compress(products, scene.action)) or "none"
        stocked = ", ".join(itertools.compress(components, scene.action[len(products) :])) or "none"
        assembled = ["none", *products][scene.action[-1]]
    item = "" if scene.item < 0 else ", " + (components if scene.event in ("stocked", "sold") else products)[scene.item]
    return [f"accept: {accepted}", f"stock: {stocked}", f"assemble: {assembled}", f"event: {scene.event}{item}"]


def _text(scene: Scene, instance: AnyInstance) -> str:
    bars = _bars(scene, instance)
    width = max(len(bar.label) for bar in bars) + 1
    lines = []
    for bar in bars:
        marks = "#" * bar.filled if bar.filled <= _SLOTS else "#" * _SLOTS + "+"
        lines.append(f"{bar.label + ':':<{width}}{bar.filled:>4} {marks}".rstrip())
    return "\n".join([*lines, *_captions(scene, instance, in_picture=False), ""])


def _display(text: str) -> None:
    if sys.stdout.isatty():
        print("\x1b[H\x1b[J" + text, flush=True)  # clear the screen first, so that the frames animate
        time.sleep(1 / RENDER_FPS)
    else:
        print(text)


def _picture(scene: Scene, instance: AnyInstance) -> NDArray[np.uint8]:
    bars, captions = _bars(scene, instance), _captions(scene, instance, in_picture=True)
    captions_top = 26 + _BAR_HEIGHT * len(bars)
    image = np.full((captions_top + _LINE_HEIGHT * len(captions) + 10, _WIDTH, 3), _PAPER, dtype=np.uint8)
    for row, bar in enumerate(bars):
        top = 18 + _BAR_HEIGHT * row
        _write(image, f"{bar.picture_label}: {bar.filled:,}", top)
        for slot in range(min(bar.cap, _SLOTS)):
            left = _MARGIN + slot * _SLOT_WIDTH
            image[top + 23 : top + 49, left : left + _SLOT_WIDTH - 3] = bar.colour if slot < bar.filled else _EMPTY
    for line, caption in enumerate(captions):
        _write(image, caption, captions_top + _LINE_HEIGHT * line)
    return image


def _write(image: NDArray[np.uint8], text: str, top: int) -> None:
    pixels = font.pixels(text).repeat(3, axis=0).repeat(3, axis=1)[:, : _WIDTH - _MARGIN]
    image[top : top + pixels.shape[0], _MARGIN : _MARGIN + pixels.shape[1]][pixels] = _INK

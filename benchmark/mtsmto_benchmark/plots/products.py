"""A policy for several products on two of its counts, beside the optimum."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from mtsmto_baselines import ProductsScore, ProductsSolution, evaluate
from mtsmto_baselines.model import count_names, decision_names, moves_of
from mtsmto_baselines.policies import AdaptedPolicy, adapt
from mtsmto_benchmark.formats import percent, printable
from mtsmto_benchmark.plots.canvas import add_legend, new_figure
from mtsmto_env import ProductsInstance, checks

_NO, _YES = "#E2E2E2", "#3FA98A"
_PRODUCT_COLOURS = ("#8FCBF0", "#F7EE8A", "#E8A0C8", "#F0A860", "#B8A8F0", "#A8D890", "#C8A888", "#7898C8")
_CELLS: dict[str, Any] = {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
_SHOWN_SHARE, _FEWEST_LEVELS = 0.999, 5  # of the time, which the window holds in each count


def products_figure(
    solution: ProductsSolution,
    adapted: AdaptedPolicy | None,
    title: str,
    with_regret: bool,
    counts: Sequence[str] | None,
    at: Mapping[str, int] | None,
) -> Figure:
    """A panel for each part of the action, in rows for the policy if there is one, the optimum, and the regret.

    `counts` and `at` are those of `plot_policy`. The regret is summed over the counts that are not on the axes.
    """
    instance = solution.instance
    names, shown = count_names(instance), _axes_of(instance, counts)
    optimal = evaluate(instance, solution)
    score = None if adapted is None else evaluate(instance, adapted)
    window = [_levels_shown(count, optimal, score or optimal) for count in shown]
    fixed = _other_levels(optimal, shown, {} if at is None else at)
    states = np.tile(fixed, (*window, 1))
    states[..., shown] = np.indices(window).transpose(1, 2, 0)

    best = _likeliest_actions(adapt(instance, solution), states)
    rows = {"optimum": best} if adapted is None else {"policy": _likeliest_actions(adapted, states), "optimum": best}
    has_regret = with_regret and score is not None
    figure = new_figure(max(2.1 * best.shape[-1] + 0.6, 6.4), 2.1 * (len(rows) + has_regret) + 1.3)
    panels = figure.subplots(len(rows) + has_regret, best.shape[-1], sharex=True, sharey=True, squeeze=False)
    for row, actions in zip(panels, rows.values(), strict=False):
        _draw_actions(row, actions, best, len(instance.products))
    if has_regret and score is not None:
        _draw_regret(panels[-1], score, shown, window)
    _label(panels, [*rows, "regret"], decision_names(instance), [names[count] for count in shown], instance)

    heading = title if score is None else f"{title}: gap {percent(score.gap)}"
    others = ", ".join(f"{name} = {fixed[count]}" for count, name in enumerate(names) if count not in shown)
    figure.suptitle(printable(f"{heading}, where {others}" if others else heading), fontsize=11, parse_math=False)
    _add_key(figure, instance, has_policy=score is not None)
    return figure


def _axes_of(instance: ProductsInstance, counts: Sequence[str] | None) -> list[int]:
    """The positions in a state of the two counts to draw."""
    names, products = count_names(instance), len(instance.products)
    if counts is None:
        return [0, products + int((moves_of(instance).uses[:, products:] > 0).sum(axis=0).argmax())]
    if isinstance(counts, str) or not isinstance(counts, Sequence) or len(counts) != 2 or counts[0] == counts[1]:
        raise ValueError(f"counts must name two of {', '.join(names)}; got {counts!r:.200}")
    return [_number_of(name, names) for name in counts]


def _number_of(name: str, names: list[str]) -> int:
    if name not in names:
        raise checks.unknown("product or component", name, names)
    return names.index(name)


def _levels_shown(count: int, *scores: ProductsScore) -> int:
    """How many levels of a count, from 0, hold nearly all the time of each of these policies."""
    shares = (np.bincount(score.states[:, count], score.time_shares).cumsum() for score in scores)
    highest = max(int(np.searchsorted(cumulated, _SHOWN_SHARE)) for cumulated in shares)
    return min(max(highest + 2, _FEWEST_LEVELS), scores[0].instance.state_shape[count])


def _other_levels(optimal: ProductsScore, shown: list[int], at: Mapping[str, int]) -> NDArray[np.int64]:
    """A state whose counts off the axes are those of `at`, and else those that go with each other most often."""
    others = optimal.states.copy()
    others[:, shown] = 0
    combinations, rows = np.unique(others, axis=0, return_inverse=True)
    levels: NDArray[np.int64] = combinations[np.bincount(rows.ravel(), optimal.time_shares).argmax()]
    if not isinstance(at, Mapping):
        raise ValueError(f"at must be a dict of levels by name; got {at!r:.200}")
    for name, level in at.items():
        if (count := _number_of(name, count_names(optimal.instance))) in shown:
            raise ValueError(f"{name} is on an axis, so it cannot be held at {level!r}")
        levels[count] = checks.integer(f"the level of {name}", level, 0, optimal.instance.state_shape[count] - 1)
    return levels


def _likeliest_actions(adapted: AdaptedPolicy, states: NDArray[np.int64]) -> NDArray[np.int64]:
    """`[x, y, part]`: what takes effect. A yes at a cap is a no, and a product that cannot be assembled is idling."""
    moves, rows = moves_of(adapted.instance), states.reshape(-1, states.shape[-1])
    admitting, assembling = np.hsplit(moves.taken(rows, adapted.decisions(rows)), [moves.num_counts])
    line = np.column_stack([1 - assembling.sum(axis=1), assembling]).argmax(axis=1)
    return np.column_stack([admitting > 0.5, line]).reshape(*states.shape[:2], -1)


def _line_colours(products: int) -> list[str]:
    return [_NO, *(_PRODUCT_COLOURS[product % len(_PRODUCT_COLOURS)] for product in range(products))]


def _draw_actions(panels: Sequence[Axes], actions: NDArray[np.int64], best: NDArray[np.int64], products: int) -> None:
    """One row of panels, with a cross wherever `actions` differ from `best`."""
    for part, axes in enumerate(panels):
        colours = _line_colours(products) if axes is panels[-1] else [_NO, _YES]
        axes.imshow(actions[..., part].T, cmap=ListedColormap(colours), vmin=-0.5, vmax=len(colours) - 0.5, **_CELLS)
        across, up = np.nonzero(actions[..., part] != best[..., part])
        axes.scatter(across, up, marker="x", color="black", s=14, linewidth=0.8)


def _draw_regret(panels: Sequence[Axes], score: ProductsScore, shown: list[int], window: list[int]) -> None:
    """One row of panels: each cell's share of the regret, summed over the counts that are not shown."""
    shares = np.zeros((*window, len(panels)))
    levels = score.states[:, shown]
    inside = (levels < window).all(axis=1)
    np.add.at(shares, tuple(levels[inside].T), 100 * score.regret_by_state[inside] / (score.regret or np.inf))
    for part, (axes, regret) in enumerate(zip(panels, score.regret_by_decision.values(), strict=True)):
        image = axes.imshow(shares[..., part].T, cmap="Purples", vmin=0, vmax=shares.max() or 1, **_CELLS)
        axes.set_title(f"{regret / (score.regret or np.inf):.0%} of the regret", fontsize=9)
    axes.figure.colorbar(image, ax=axes, label="%, over all other counts", fraction=0.08)


def _label(panels: Any, rows: list[str], columns: list[str], counts: list[str], instance: ProductsInstance) -> None:
    across, up = (f"{name} in stock" if name in instance.components else name for name in counts)
    across, up = (f"{name} waiting" if name in instance.products else name for name in (across, up))
    for axes, name in zip(panels[0], columns, strict=True):
        axes.set_title(printable(name), fontsize=10, parse_math=False)
    for axes, name in zip(panels[:, 0], rows, strict=False):
        axes.set_ylabel(f"{name}\n{printable(up)}", parse_math=False)
    for axes in panels[-1]:
        axes.set_xlabel(printable(across), parse_math=False)
    for axis in (panels[0, 0].xaxis, panels[0, 0].yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, nbins=8, steps=[1, 2, 5, 10]))


def _add_key(figure: Figure, instance: ProductsInstance, has_policy: bool) -> None:
    labels = ["yes", "no, or idle", *(f"assemble {name}" for name in instance.products)]
    colours = [_YES, *_line_colours(len(instance.products))]
    handles: list[Any] = [Patch(facecolor=colour, edgecolor="#999999") for colour in colours]
    if has_policy:
        labels.append("differs from the optimum")
        handles.append(Line2D([], [], marker="x", color="black", linestyle=""))
    add_legend(figure, handles, labels, min(len(labels), 6))

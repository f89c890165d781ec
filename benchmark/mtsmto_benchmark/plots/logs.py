"""A plant's logs beside the model that was fitted to them."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter
from numpy.typing import NDArray

from mtsmto_baselines.logs import (
    DemandFit,
    MachineFit,
    OrderLog,
    PlantFit,
    ProductDemand,
    Replay,
    parse_hours,
    simulate_orders,
)
from mtsmto_benchmark.plots.canvas import new_figure

_LOG, _MODEL, _STEADY, _OPEN = "#1F6FB2", "#D9730D", "#777777", "#E6E6E6"
_POLICIES = {"static": "best (M1, M2)", "linear": "best linear rule", "steady": "optimum for\nsteady demand"}
_SIMULATED_ORDERS = 200_000


def plot_fit(fit: PlantFit) -> Figure:
    """The forecast beside the replay, and each log beside its model: when orders come, and how long jobs take.

    Returns:
        A matplotlib `Figure`, with up to six panels for the orders and one for each machine. For several products
        it shows their order rates and the opening hours.

    >>> from mtsmto_baselines import fit_plant
    >>> from mtsmto_benchmark import plot_fit
    >>> len(plot_fit(fit_plant([2.5 * number for number in range(400)], 13)).axes)
    5
    """
    machines = {"Assembly": fit.assembly, "Production": fit.production}
    count = sum(machine is not None for machine in machines.values())
    if fit.orders is not None:
        count += (5 if fit.products is None else 1) + (fit.orders.dates is not None)
    rows, columns = math.ceil(count / 2), min(count, 2)
    figure = new_figure(5.8 * columns, 3.4 * rows)
    panels = (figure.add_subplot(rows, columns, number + 1) for number in range(count))
    if fit.orders is not None and fit.demand is not None and (verdict := fit.verdict):
        causes = ", ".join(cause.split(":")[0].split(".")[0].lower() for cause in verdict.causes)
        title = f"The forecast{' for the borrowed plant' if fit.borrowed else ''} is {verdict.grade}"
        figure.suptitle(title + (f": {causes}" if causes else ""), fontweight="bold")
        whole, held_out = next(panels), next(panels)
        _draw_profits(whole, "Fitted to the whole log, and replayed on it", fit.replays, fit)
        _draw_profits(held_out, "Fitted to the first half, and replayed on the second", fit.held_out, fit)
        lows, highs = zip(whole.get_ylim(), held_out.get_ylim(), strict=True)
        for axes in (whole, held_out):
            axes.set_ylim(min(lows), max(highs))
        if fit.orders.dates is not None:
            _draw_week(next(panels), fit.orders.dates, fit.orders.hours)
        _draw_course(next(panels), fit.orders, fit.demand)
        _draw_counts(next(panels), fit, fit.orders, fit.demand.windows[-2])
        _draw_dispersion(next(panels), fit.demand, fit.orders.unit)
    if fit.orders is not None and fit.products is not None:
        _draw_products(next(panels), fit.products, fit.unit)
        if fit.orders.dates is not None:
            _draw_week(next(panels), fit.orders.dates, fit.orders.hours)
    for title, machine in machines.items():
        if machine is not None:
            _draw_jobs(next(panels), title, machine, getattr(fit.instance, f"{title.lower()}_stages"))
    for axes in figure.axes:
        axes.legend(frameon=False, fontsize=9, ncols=3, loc="upper left")
        low, high = axes.get_ylim()
        low = low if axes.containers else 0  # only a profit can be negative
        axes.set_ylim(low, high + 0.2 * (high - low))  # room for the legend
    return figure


def _draw_profits(axes: Axes, title: str, replays: Mapping[str, Replay], fit: PlantFit) -> None:
    places = np.arange(len(replays))
    for shift, label, colour, profits in (
        (-0.2, "forecast", _MODEL, [replay.forecast for replay in replays.values()]),
        (0.2, "replay", _LOG, [replay.profit_rate for replay in replays.values()]),
    ):
        bars = axes.bar(places + shift, profits, 0.38, color=colour, label=label)
        axes.bar_label(
            bars,
            [f"{profit:,.0f}" if abs(profit) >= 1000 else f"{profit:.4g}" for profit in profits],
            fontsize=9,
            padding=2,
        )
    axes.margins(y=0.1)
    axes.axhline(0, color="black", linewidth=0.8)
    axes.set_xticks(places, [_POLICIES[name] + ("\n(chosen)" if name == fit.recommended else "") for name in replays])
    axes.set(title=title, ylabel=f"profit per open {fit.unit}")


def _draw_products(axes: Axes, products: Mapping[str, ProductDemand], unit: str) -> None:
    places, rates = np.arange(len(products)), np.array([demand.rate for demand in products.values()])
    margins = abs(np.transpose([demand.interval for demand in products.values()]) - rates)
    axes.bar(places, rates, 0.5, color=_LOG, label="log")
    axes.errorbar(places, rates, margins, linestyle="", color="black", capsize=4, label="95% interval")
    axes.set_xticks(places, list(products), parse_math=False)
    axes.set(title="The order rate of each product", ylabel=f"orders per open {unit}")


def _draw_week(axes: Axes, dates: NDArray[np.datetime64], hours: str) -> None:
    days = (dates - np.datetime64("1970-01-05")) / np.timedelta64(1, "D") % 7  # from a Monday
    axes.stairs(*np.histogram(days, 7 * 24, (0, 7)), color=_LOG, fill=True, label="log", zorder=2)
    is_open = parse_hours(hours)
    minutes = np.linspace(0, 7, len(is_open))
    axes.fill_between(minutes, 0, axes.get_ylim()[1], where=is_open.tolist(), color=_OPEN, label="usually open")
    axes.set_xticks(np.arange(7) + 0.5, ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"])
    axes.set(title="Orders by hour of the week", ylabel="orders", xlim=(0, 7))


def _draw_course(axes: Axes, orders: OrderLog, demand: DemandFit) -> None:
    counts, edges = np.histogram(orders.times, min(max(len(orders) // 25, 5), 60), (0, orders.open_time))
    rates = counts / np.diff(edges)
    if orders.dates is None:
        axes.set_xlabel(f"open {orders.unit}s")
    else:  # each step is as long in open time, so one with holidays is wider
        seconds = np.interp(edges, orders.times, orders.dates.astype(np.int64))
        edges = seconds.astype(np.int64).astype("datetime64[s]")
        axes.tick_params(axis="x", labelrotation=20)
    axes.stairs(rates, edges, color=_LOG, baseline=None, label="log")
    axes.axhline(demand.rate, color=_MODEL, label="fitted mean")
    axes.axhspan(*demand.interval, color=_MODEL, alpha=0.15, linewidth=0, label="95% interval")
    axes.set(title="The order rate along the log", ylabel=f"orders per open {orders.unit}")


def _draw_counts(axes: Axes, fit: PlantFit, orders: OrderLog, window: float) -> None:
    def counts(times: NDArray[np.float64]) -> NDArray[np.int64]:
        passed = np.searchsorted(times, np.arange(0, times[-1], window / 4))
        return passed[4:] - passed[:-4]

    seen = counts(orders.times)
    fitted = counts(simulate_orders(fit.instance, _SIMULATED_ORDERS / orders.rate, seed=0))
    steady = np.random.default_rng(0).poisson(window * orders.rate, _SIMULATED_ORDERS)
    top = max(np.quantile(seen, 0.998), np.quantile(steady, 0.999))
    step = math.ceil(top / 60)
    edges = np.arange(0, top + 2 * step, step) - 0.5
    axes.stairs(np.histogram(seen, edges)[0] / len(seen), edges, color=_LOG, fill=True, alpha=0.6, label="log")
    for sample, label, colour, dashes in ((fitted, "fitted", _MODEL, "-"), (steady, "steady demand", _STEADY, "--")):
        shares = np.histogram(sample, edges)[0] / len(sample)
        axes.plot(edges[:-1] + step / 2, shares, dashes, color=colour, label=label)
    axes.set(title=f"Orders in {window:.3g} open {orders.unit}s", xlabel="orders", ylabel="share of the windows")


def _draw_dispersion(axes: Axes, demand: DemandFit, unit: str) -> None:
    axes.plot(demand.windows, demand.dispersion, "o-", color=_LOG, label="log")
    axes.plot(demand.windows, demand.fitted_dispersion, color=_MODEL, label="fitted")
    axes.axhline(1, color=_STEADY, linestyle="--", label="steady demand")
    axes.set(title="How orders bunch", xlabel=f"window, in open {unit}s", ylabel="variance of the count over its mean")
    axes.set_xscale("log")
    axes.set_xticks(demand.windows)
    axes.xaxis.set(major_formatter=StrMethodFormatter("{x:.3g}"), minor_formatter=NullFormatter())


def _draw_jobs(axes: Axes, title: str, machine: MachineFit, stages: int) -> None:
    top = max(np.quantile(machine.hours, 0.99), 2 * machine.mean_hours)
    counts, edges = np.histogram(machine.hours, min(max(len(machine.hours) // 8, 8), 40), (0, top))
    axes.stairs(counts / np.diff(edges) / len(machine.hours), edges, color=_LOG, fill=True, alpha=0.6, label="log")
    hours, rate = np.linspace(top / 400, top, 400), stages / machine.mean_hours
    density = rate * np.exp((stages - 1) * np.log(rate * hours) - rate * hours - math.lgamma(stages))
    axes.plot(hours, density, color=_MODEL, label=f"fitted: Erlang-{stages}")
    axes.set(title=f"{title} times", xlabel="hours", ylabel="density")

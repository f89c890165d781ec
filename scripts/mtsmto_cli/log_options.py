"""The options that say how to read a log of orders."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from mtsmto_baselines.logs import OrderLog, read_orders

FILTER_HELP = "COLUMN=VALUE, with * for any text, or COLUMN~REGEX. Repeatable."
# The options that say how to read the machines' logs too.
FOR_ALL_LOGS = ("hours", "date_order", "timezone", "time_format", "clock", "swap_dates", "skip_bad_lines")


def _option(metavar: str, text: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text, rich_help_panel="The log of orders")


@dataclasses.dataclass(frozen=True, kw_only=True)
class LogOptions:
    orders: Annotated[
        list[Path] | None,
        _option(
            "FILE", "An export of orders: CSV, gzipped CSV, JSON or .xlsx. Repeat it, or use *, for several parts."
        ),
    ] = None
    time: Annotated[
        list[str] | None, _option("COLUMN", "The column of dates with times. Repeat it if their parts stand apart.")
    ] = None
    time_format: Annotated[
        str | None, _option("PATTERN", "A strptime pattern for times that are not found, such as '%d.%m.%Y %H%M'.")
    ] = None
    count: Annotated[
        list[str] | None, _option("COLUMN", "The number of orders, if each line is the total of an interval.")
    ] = None
    order_id: Annotated[
        list[str] | None, _option("COLUMN", "The column that the lines of one order share, or none. Repeatable.")
    ] = None
    keep: Annotated[list[str] | None, _option("FILTER", f"Keep only such lines: {FILTER_HELP}")] = None
    drop: Annotated[list[str] | None, _option("FILTER", "Drop such lines. Repeatable.")] = None
    hours: Annotated[
        str | None,
        _option("TEXT", "The opening hours: 9-17, 'Mon-Fri 8-12,13-17; Sat 9-13' or always. Default: found."),
    ] = None
    unit: Annotated[str, _option("NAME", "The unit of open time: second, minute, hour or day.")] = "hour"
    date_order: Annotated[str | None, _option("ORDER", "dmy, mdy or ymd, for dates that do not show it.")] = None
    timezone: Annotated[str | None, _option("ZONE", "The plant's own, such as Europe/London.")] = None
    sheet: Annotated[list[str] | None, _option("NAME", "The sheet of a workbook, or all. Repeatable.")] = None
    clock: Annotated[int | None, _option("12|24", "12 if the times lack their AM and PM; 24 if they only look so.")] = (
        None
    )
    swap_dates: Annotated[
        bool | None,
        _option("", "Whether day and month have changed places on the days 1 to 12.", "--swap-dates/--no-swap-dates"),
    ] = None
    fill_down: Annotated[bool, _option("", "An empty date or time is that of the line above.", "--fill-down")] = False
    skip_bad_lines: Annotated[
        bool, _option("", "Go on even if over 2% of the lines cannot be used.", "--skip-bad-lines")
    ] = False

    def read(self, encoding: str | None, product: str | None = None) -> OrderLog:
        options = {name: value for name, value in vars(self).items() if value is not None}
        return read_orders(options.pop("orders"), encoding=encoding, product=product, **options)

    def refuse_without_orders(self, *also_used: str) -> None:
        for name, default in vars(LogOptions()).items():
            if self.orders is None and name not in also_used and getattr(self, name) != default:
                raise ValueError(f"--{name.replace('_', '-')} is for the log of --orders, and there is none")


def with_log_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Turn a command's parameter `log` into a flag for each field of `LogOptions`."""
    added = inspect.signature(LogOptions).parameters

    @functools.wraps(command)
    def with_log(**arguments: Any) -> Any:
        return command(log=LogOptions(**{name: arguments.pop(name) for name in added}), **arguments)

    own = [parameter for name, parameter in inspect.signature(command).parameters.items() if name != "log"]
    with_log.__signature__ = inspect.Signature([*own, *added.values()])  # type: ignore[attr-defined]
    return with_log

"""What the user says about how to read a log."""

import dataclasses
import functools
import re
import zoneinfo
from collections.abc import Iterable, Iterator
from typing import TypeAlias

from mtsmto_baselines.logs.reading.spellings import DATE_ORDERS
from mtsmto_baselines.logs.reading.timetable import Mask, parse_hours
from mtsmto_env import checks

Texts: TypeAlias = str | Iterable[str]


@dataclasses.dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The arguments of `read_orders`. For `fit_machine`, `time` holds its `times` and `unit` its `duration_unit`."""

    time: Texts | None = None
    order_id: Texts | None = None
    count: Texts | None = None
    product: str | None = None
    keep: Texts = ()
    drop: Texts = ()
    hours: str | None = None
    unit: str | None = None
    date_order: str | None = None
    timezone: str | None = None
    encoding: str | None = None
    sheet: Texts | None = None
    time_format: str | None = None
    clock: int | None = None
    swap_dates: bool | None = None
    fill_down: bool = False
    skip_bad_lines: bool = False

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, Iterator):  # a log may be read several times
                object.__setattr__(self, name, tuple(value))
        if self.count is not None and self.order_id is not None:
            raise ValueError("--count reads totals, which have no --order-id: leave out the one or the other")
        if self.hours is not None:
            parse_hours(self.hours)
        if self.date_order is not None and self.date_order not in DATE_ORDERS:
            raise checks.unknown("date order", self.date_order, DATE_ORDERS)
        try:
            if self.timezone is not None:
                zoneinfo.ZoneInfo(self.timezone)
        except (KeyError, ValueError, TypeError, OSError):
            raise ValueError(f"--timezone must be a name such as Europe/London or UTC; got {self.timezone!r}") from None
        checks.flag("fill_down", self.fill_down)
        checks.flag("skip_bad_lines", self.skip_bad_lines)
        if self.swap_dates is not None:
            checks.flag("swap_dates", self.swap_dates)
        if self.clock not in (None, 12, 24):
            raise ValueError(f"--clock must be 12 or 24; got {self.clock!r}")
        if self.time_format is not None:
            codes = re.findall("%(.?)", self.time_format) if isinstance(self.time_format, str) else []
            if not codes or set(codes) - set("aAwdbBmyYHIpMSfzZjUWcxXGuV%") or len(set(codes)) < len(codes):
                raise ValueError(
                    f"--time-format must be a pattern of strptime, such as '%d.%m.%Y %H:%M'; got {self.time_format!r}"
                )

    @functools.cached_property
    def week(self) -> Mask | None:
        """The open minutes of the week, if the user gave the hours."""
        return None if self.hours is None else parse_hours(self.hours)

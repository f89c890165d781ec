"""The options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from mtsmto_benchmark.formats import check_writable
from mtsmto_benchmark.selection import Selection, parse_field
from mtsmto_env.instance import FIELDS

AsJson = Annotated[bool, typer.Option("--json", metavar="", help="Print only JSON.")]
InterestRate = Annotated[
    float | None,
    typer.Option(
        metavar="RATE", help="Discount at this continuous interest rate, instead of taking the long-run average."
    ),
]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Save a picture: .png, .svg or .pdf.")]
Counts = Annotated[
    str | None,
    typer.Option(metavar="NAME,NAME", help="With several products: the two products or components on --plot's axes."),
]
At = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=N", help="With several products: hold another count of --plot at N. Repeatable."),
]
Steps = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="The most steps that a run may take. Default: 5,000,000.")
]
Seed = Annotated[int, typer.Option(min=0, max=2**32 - 1, metavar="N", help="The random seed.")]

_PANEL = "The plant"
_HELP = {
    "instance": "An example of the paper (1 to 36), a name (waves-7, waves-13, waves-19; with several products "
    "two-classes, kit, N, W, M, ring), or a .toml, .json, .csv or .xlsx file. Also a list (7,13,30 or 1-6 or all), "
    "plants drawn from a family (typical:5, or wide:10:3 with the seed 3), "
    "or a track's plants (track:wide). Default: 13. The flags below change it.",
    "name": "Take only the instance of this name. All commands but solve and benchmark take just one.",
    "encoding": "That of a text file, such as cp1252, if it is not UTF-8 or UTF-16.",
    "order_revenue": "Earned for each assembled order (R_o).",
    "sale_revenue": "Earned for each component that is sold instead of stocked (R_s).",
    "rejection_cost": "Paid for each rejected order (c_r).",
    "delay_cost": "Paid per waiting order and unit of time (h1).",
    "holding_cost": "Paid per stocked component and unit of time (h2).",
    "order_rate": "Orders arriving per unit of time (lambda).",
    "assembly_rate": "Assemblies per unit of time while there is work (mu_o).",
    "production_rate": "Components made per unit of time (mu_s).",
    "max_orders": "Cap on waiting orders. Default: grown until it costs no profit.",
    "max_stock": "Cap on stock. Default: grown until it costs no profit.",
    "demand_levels": "Factors on the order rate, one for each demand regime, such as 0.25,1.75.",
    "demand_durations": "The mean time that each regime lasts, such as 50,50.",
    "production_stages": "Erlang stages of a production time. More make it steadier.",
    "assembly_stages": "Erlang stages of an assembly time.",
}


def check_picture(path: Path | None, flag: str = "--plot") -> None:
    if path is not None and path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ValueError(f"{flag} must end in .png, .svg or .pdf; got {path}")
    check_writable(path)


def picture_options(plot: Path | None, counts: str | None, at: list[str] | None) -> dict[str, Any]:
    """`--counts` and `--at`, as the arguments of the plots."""
    if counts is None and not at:
        return {}
    if plot is None:
        raise ValueError("--counts and --at choose what --plot draws of a plant with several products")
    levels = {}
    for entry in at or []:
        name, _, level = (part.strip() for part in entry.rpartition("="))
        if not name or not level.isdecimal():
            raise ValueError(f"--at takes a product or component and its level, as in urgent=1; got {entry!r}")
        levels[name] = int(level)
    return {"counts": None if counts is None else [name.strip() for name in counts.split(",")], "at": levels}


def _plant_option(name: str, text: str) -> inspect.Parameter:
    metavar = "NUMBERS" if name.startswith("demand") else "NUMBER" if name in FIELDS else "TEXT"
    option = typer.Option(f"--{name.replace('_', '-')}", help=text, metavar=metavar, rich_help_panel=_PANEL)
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[str | None, option]
    )


def with_plant_options(command: Callable[..., Any], **helps: str) -> Callable[..., Any]:
    """Turn a command's parameter `selection` into `--instance`, `--name`, `--encoding` and a flag for each field.

    `helps` replace the usual help of those options.
    """

    @functools.wraps(command)
    def with_selection(**arguments: Any) -> Any:
        texts = {name: arguments.pop(name) for name in FIELDS}
        overrides = {name: parse_field(name, text) for name, text in texts.items() if text is not None}
        selection = Selection(arguments.pop("instance"), arguments.pop("name"), overrides, arguments.pop("encoding"))
        return command(selection=selection, **arguments)

    own = [parameter for name, parameter in inspect.signature(command).parameters.items() if name != "selection"]
    parameters = [*own, *(_plant_option(name, text) for name, text in (_HELP | helps).items())]
    with_selection.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_selection.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_selection

import dataclasses
import functools
from pathlib import Path
from typing import Annotated, Any

import typer

from mtsmto_baselines.logs import DemandFit, MachineFit, PlantFit, fit_machine, fit_plant
from mtsmto_benchmark.formats import check_writable, describe
from mtsmto_benchmark.selection import Selection
from mtsmto_cli.log_options import FILTER_HELP, FOR_ALL_LOGS, LogOptions, with_log_options
from mtsmto_cli.log_printing import (
    file_names,
    orders_data,
    print_legend,
    print_orders,
    print_reading,
    print_replays,
    print_rules,
    replay_data,
)
from mtsmto_cli.log_verdict import print_verdict
from mtsmto_cli.options import AsJson, Plot, Seed, check_picture, with_plant_options
from mtsmto_cli.output import print_json, say
from mtsmto_env import Instance, checks
from mtsmto_env.files.instances import INSTANCE_SUFFIXES, load_fields, save_instance
from mtsmto_env.instance import CAP_FIELDS


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="The machines' logs")


_Times = Annotated[str | None, _option("COLUMNS", "Its columns: DURATION, START,END or DATE,TIME,DATE,TIME.")]
_Keep = Annotated[list[str] | None, _option("FILTER", f"Keep only such lines of it: {FILTER_HELP}")]
_Drop = Annotated[list[str] | None, _option("FILTER", "Drop such lines of it. Repeatable.")]
_Sheet = Annotated[list[str] | None, _option("NAME", "Its sheet in a workbook, or all. Repeatable.")]
_INSTANCE_HELP = "What no log gives: an example of the paper, or an instance file, which may leave fields out."
_ENCODING_HELP = "The encoding of the logs, such as cp1252, if it is not UTF-8 or UTF-16."


@functools.partial(with_plant_options, instance=_INSTANCE_HELP, encoding=_ENCODING_HELP)
@with_log_options
def fit(
    selection: Selection,
    log: LogOptions,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the instance, as .toml.")] = None,
    plot: Plot = None,
    product: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN", help="For an --instance of several products: the column with each line's product."
        ),
    ] = None,
    regimes: Annotated[
        int | None, typer.Option(min=1, max=3, metavar="N", help="Fit so many demand regimes; 1 is steady demand.")
    ] = None,
    rescale: Annotated[
        bool, typer.Option("--rescale", metavar="", help="Change the unit of time of --instance to suit the orders.")
    ] = False,
    assembly: Annotated[list[Path] | None, _option("FILE", "A log with a line for each assembly. Repeatable.")] = None,
    assembly_times: _Times = None,
    assembly_keep: _Keep = None,
    assembly_drop: _Drop = None,
    assembly_sheet: _Sheet = None,
    production: Annotated[list[Path] | None, _option("FILE", "A log with a line for each component made.")] = None,
    production_times: _Times = None,
    production_keep: _Keep = None,
    production_drop: _Drop = None,
    production_sheet: _Sheet = None,
    duration_unit: Annotated[str | None, _option("NAME", "For plain durations: second, minute, hour or day.")] = None,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Fit an instance to a plant's own logs, and check its forecast on the real orders.

    What no log gives comes from the flags of the plant or from `--instance`, which has no default here.
    """
    sources = {
        "assembly": (assembly, assembly_times, assembly_keep, assembly_drop, assembly_sheet),
        "production": (production, production_times, production_keep, production_drop, production_sheet),
    }
    _check_options(log, product, sources, out, plot)
    given = _given_fields(selection)
    orders = None if log.orders is None else log.read(selection.encoding, product)
    machines: dict[str, Any] = {}
    for name, (file, times, keep, drop, sheet) in sources.items():
        if file is not None:
            options: dict[str, Any] = {"times": times, "keep": keep or (), "drop": drop or (), "sheet": sheet}
            options |= {option: getattr(log, option) for option in FOR_ALL_LOGS}
            try:
                machines[name] = fit_machine(file, duration_unit=duration_unit, encoding=selection.encoding, **options)
            except ValueError as error:  # --sheet itself is for the orders
                raise ValueError(str(error).replace(" --sheet ", f" --{name}-sheet ")) from None
    free_caps = [] if "products" in given else [cap for cap in CAP_FIELDS if cap not in given | selection.overrides]
    result = fit_plant(
        orders,
        given,
        unit=log.unit,
        regimes=regimes,
        rescale=rescale,
        grow_caps=free_caps,
        seed=seed,
        **machines,
        **selection.overrides,
    )
    if out is not None:
        _save(out, result, free_caps, [file for parts in (log.orders, assembly, production) for file in parts or ()])
    if plot is not None:
        from mtsmto_benchmark import plots  # matplotlib is slow to import

        plots.save(plots.plot_fit(result), plot)
    if as_json:
        print_json(_document(result))
        return
    source = "the flags" if selection.text is None else f"--instance {selection.text}"
    if rescale:
        source += ", rescaled"
    print_verdict(result, source)
    if orders is not None:
        print_orders(log.orders, orders)
    for name, machine in machines.items():
        _print_machine(f"{name.title()} from {file_names(sources[name][0])}", machine)
    _print_fit(result, source)


def _save(out: Path, result: PlantFit, free_caps: list[str], logs: list[Path]) -> None:
    # Caps that nobody gave and that did not grow stay free, for the commands that read the file.
    unsaid = [cap for cap in free_caps if getattr(result.instance, cap) == getattr(Instance, cap)]
    fields = {name: value for name, value in vars(result.instance).items() if name not in unsaid}
    notes = [f"Fitted to {file_names([file.name for file in logs])}. The unit of time is the open {result.unit}."]
    if verdict := result.verdict:
        notes.append(f"Its forecast is {verdict.grade}.")
    if result.borrowed:
        notes.append(f"Borrowed: {', '.join(result.borrowed)}.")
    save_instance(out, fields if unsaid else result.instance, notes=" ".join([*notes, *result.notes[:1]]))


def _check_options(
    log: LogOptions, product: str | None, sources: dict[str, Any], out: Path | None, plot: Path | None
) -> None:
    if log.orders is None and (log.keep or log.drop):
        raise ValueError("--keep and --drop are for --orders; a machine has --assembly-keep or --production-keep")
    log.refuse_without_orders("unit", *FOR_ALL_LOGS)
    if log.orders is None and product is not None:
        raise ValueError("--product is for the log of --orders, and there is none")
    for name, (file, *options) in sources.items():
        if file is None and any(options):
            raise ValueError(f"the --{name}-... options are for the log of --{name}, and there is none")
    if out is not None and out.suffix.lower() != ".toml":
        raise ValueError(f"--out must end in .toml; got {out}")
    check_writable(out)
    check_picture(plot)


def _given_fields(selection: Selection) -> dict[str, Any]:
    """The fields of `--instance`. A file may leave out what the logs give."""
    if selection.text is None:
        if selection.name is not None:
            raise ValueError("--name chooses from the file that --instance gives")
        return {}
    if Path(selection.text).suffix.lower() not in INSTANCE_SUFFIXES:
        named = Selection(selection.text, selection.name).one(products=True)
        return {name: value for name, value in vars(named.instance).items() if name not in named.free_caps}
    found = load_fields(selection.text, partial=True)
    if selection.name is None and len(found) > 1:
        raise ValueError(
            f"this takes one instance, not {len(found)}: choose with --name, such as {next(iter(found))!r}"
        )
    if selection.name not in (None, *found):
        raise checks.unknown("name", selection.name, list(found)[:50])
    return found[selection.name or next(iter(found))]


def _document(result: PlantFit) -> dict[str, Any]:
    def machine_data(machine: MachineFit | None) -> dict[str, Any] | None:
        if machine is None:
            return None
        return {"jobs": len(machine.hours), **{name: value for name, value in vars(machine).items() if name != "hours"}}

    return {
        "instance": vars(result.instance) if result.products is None else result.instance.to_dict(),
        "unit": result.unit,
        "orders": None if result.orders is None else orders_data(result.orders),
        "demand": result.demand and dataclasses.asdict(result.demand),
        "assembly": machine_data(result.assembly),
        "production": machine_data(result.production),
        "replays": {name: replay_data(replay) for name, replay in result.replays.items()},
        "first_half": result.first_half and dataclasses.asdict(result.first_half),
        "held_out": {name: replay_data(replay) for name, replay in result.held_out.items()},
        "recommended": result.recommended,
        "verdict": result.verdict and result.verdict._asdict(),
        "gains": result.gains,
        "borrowed": result.borrowed,
        "products": result.products and {name: demand._asdict() for name, demand in result.products.items()},
        "unmatched": result.unmatched,
        "notes": result.notes,
    }


def _print_machine(title: str, machine: MachineFit) -> None:
    print_reading(title, machine)
    low, high = machine.interval
    say(f"  {len(machine.hours):,} jobs take {machine.mean_hours:.4g} hours on average (95%: {low:.4g} to {high:.4g}).")
    say(f"  Their squared coefficient of variation is {machine.variation:.2f}. Erlang stages: {machine.stages}.")


def _print_demand(demand: DemandFit, unit: str) -> None:
    say(f"Demand: {demand.rate:.4g} orders per open {unit} (95%: {demand.interval[0]:.4g} to {demand.interval[1]:.4g})")
    say(
        f"  In {demand.windows[-1]:.3g} {unit}s, the count's variance is {demand.dispersion[-1]:.1f} times its mean. "
        f"The fit has {demand.fitted_dispersion[-1]:.1f}, and steady demand 1."
    )
    regimes = [
        f"{demand.rate * level:.3g} per {unit} for {duration:.3g} {unit}s"
        for level, duration in zip(demand.levels, demand.durations, strict=False)
    ]
    say(
        f"  It is fitted as {len(regimes)} regimes: {', then '.join(regimes)}."
        if regimes
        else "  It is fitted as steady."
    )


def _print_fit(result: PlantFit, source: str) -> None:
    say()
    if result.demand is not None:
        _print_demand(result.demand, result.unit)
        say()
    say(f"The instance, per open {result.unit}. What no log gives is from {source}.")
    for line in describe(result.instance):
        say(f"  {line}")
    if result.orders is None or result.recommended is None:
        return
    print_replays("Fitted to the whole log, and replayed on it:", result.replays)
    print_rules(result.replays)
    print_replays("Fitted to the first half of the orders, and replayed on the second:", result.held_out)
    print_legend(result.orders, result.replays["static"])
    first, second = (half.rate for half in result.orders.halves())
    say(f"The order rate was {first:.4g} in the first half and {second:.4g} in the second ({second / first - 1:+.0%}).")

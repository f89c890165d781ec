"""The command line. A command is imported only when it is named, since that loads numba and SciPy."""

import contextlib
import importlib
import io
import os
import sys
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from mtsmto_cli.crashes import FAILED, INTERRUPTED, crashed

# Each is the function of that name in the module of that name in `commands`.
COMMANDS = {
    "benchmark": "Train algorithms, and rank them by their gap to the optimum.",
    "solve": "Find a plant's optimal policy and its profit.",
    "train": "Train and save one of our tailored agents.",
    "evaluate": "Score a policy exactly, and show where it loses.",
    "fit": "Fit a plant to its own logs, and check the forecast.",
    "report": "Turn a benchmark's runs into a page, tables and figures.",
    "paper": "Recompute the paper's table and figures.",
}


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except EOFError as error:  # the parser would take it for a user who left a prompt, and we have no prompts
            raise typer.Exit(crashed(error)) from None


def make_app(loaded: Collection[str] = COMMANDS) -> typer.Typer:
    """The parser. It lists every command, and can run those that are `loaded`."""
    app = typer.Typer(cls=_Commands, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode="markdown")
    app.callback(invoke_without_command=True)(_overview)
    for name, summary in COMMANDS.items():
        register = app.command(name, short_help=summary)
        if name in loaded:
            register(getattr(importlib.import_module(f"mtsmto_cli.commands.{name}"), name))
        else:
            register(lambda: None)
    return app


def _overview(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", metavar="", help="Print the version.")] = False,
) -> None:
    """A reinforcement-learning benchmark in which the right answer is known.

    A plant makes components to stock and assembles them to order. It accepts or rejects each order, and stocks or
    sells each component. Its state is n1, the waiting orders, and n2, the components in stock.

    Start with `mtsmto benchmark`.
    """
    if version:
        from importlib import metadata

        print(metadata.version("mtsmto"))
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())


def run(arguments: Sequence[str] | None = None) -> int:
    """Carry out a command line, and return its exit status."""
    arguments = sys.argv[1:] if arguments is None else arguments
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # the command was started with it closed
            setattr(sys, name, Path(os.devnull).open("w", encoding="utf-8"))  # noqa: SIM115
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # users' names, on a terminal that lacks their letters
    named = [word for word in arguments if word in COMMANDS][:1]
    try:
        app = make_app(named)
        with contextlib.ExitStack() as stack:
            if named:
                from mtsmto_cli.messages import library_messages

                stack.enter_context(library_messages())
            return int(app(arguments, prog_name="mtsmto", standalone_mode=False) or 0)
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        return FAILED
    except Exception as error:
        from mtsmto_cli.messages import failed  # if this import fails as well, `main` reports it

        return failed(error)

"""The commands, and how their failures reach the user: one line, and no traceback."""

import io
import logging
import sys
import warnings
from collections.abc import Sequence
from importlib import metadata
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from mtsmto_baselines import CapWarning, NotConvergedError
from mtsmto_cli.commands.benchmark import benchmark
from mtsmto_cli.commands.evaluate import evaluate
from mtsmto_cli.commands.fit import fit
from mtsmto_cli.commands.paper import paper
from mtsmto_cli.commands.report import report
from mtsmto_cli.commands.solve import solve
from mtsmto_cli.commands.train import train
from mtsmto_cli.crashes import BAD_INPUT, FAILED, INTERRUPTED, crashed, is_out_of_memory
from mtsmto_cli.output import note
from mtsmto_env.extras import MissingExtraError


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except EOFError as error:  # the parser would take it for a user who left a prompt, and we have no prompts
            raise typer.Exit(crashed(error)) from None


app = typer.Typer(cls=_Commands, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode="markdown")
for _command in (benchmark, solve, train, evaluate, fit, report, paper):
    app.command()(_command)


@app.callback(invoke_without_command=True)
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
        print(metadata.version("mtsmto"))
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())


class _Notes(logging.Handler):
    """Prints what the library logs."""

    def emit(self, record: logging.LogRecord) -> None:
        note("warning: " * (record.levelno >= logging.WARNING) + record.getMessage())


_NOTES = _Notes()


def run(arguments: Sequence[str] | None = None) -> int:
    """Carry out a command line, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # users' names, on a terminal that lacks their letters
    for package in ("mtsmto_baselines", "mtsmto_benchmark"):
        logging.getLogger(package).addHandler(_NOTES)
        logging.getLogger(package).setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CapWarning)  # the commands say this in their own words
            warnings.showwarning = lambda message, *_, **__: note(f"warning: {' '.join(str(message).split())}")
            return int(app(arguments, prog_name="mtsmto", standalone_mode=False) or 0)
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        return FAILED
    except Exception as error:
        return _failed(error)


def _failed(error: Exception) -> int:
    """Say what went wrong, and return the exit status."""
    if is_out_of_memory(error):
        return crashed(error)
    if isinstance(error, OSError) and error.filename:
        message = f"{error.filename}: {error.strerror}"
    elif isinstance(error, ValueError | OSError | MissingExtraError | NotConvergedError):
        message = str(error)
    elif hasattr(error, "format_message"):  # the parser's errors have moved between packages, but keep this
        message = error.format_message()
    else:
        return crashed(error)
    note(f"error: {' '.join(message.split())}")
    return FAILED if isinstance(error, NotConvergedError) else BAD_INPUT

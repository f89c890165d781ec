"""How the library's logs, warnings and errors reach the user: one line each, on standard error."""

import contextlib
import logging
import traceback
import warnings
from collections.abc import Iterator

import typer

from mtsmto_baselines import CapWarning, NotConvergedError
from mtsmto_baselines.policies import raised_by_policy
from mtsmto_benchmark.entries import users_code
from mtsmto_cli.crashes import BAD_INPUT, FAILED, crashed, is_out_of_memory, print_traceback_if_asked
from mtsmto_cli.output import note
from mtsmto_env.extras import MissingExtraError


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        note(f"warning: {message}" if record.levelno >= logging.WARNING else message)


@contextlib.contextmanager
def library_messages() -> Iterator[None]:
    """Print what the library logs and warns of, for as long as a command runs."""
    with contextlib.ExitStack() as stack, warnings.catch_warnings():
        handler = _Notes()
        for logger in map(logging.getLogger, ("mtsmto_baselines", "mtsmto_benchmark")):
            stack.callback(logger.removeHandler, handler)
            stack.callback(logger.setLevel, logger.level)
            logger.addHandler(handler)
            logger.setLevel(logging.INFO)
        warnings.simplefilter("ignore", CapWarning)  # the commands say this in their own words
        warnings.showwarning = lambda message, *_, **__: note(f"warning: {' '.join(str(message).split())}")
        yield


@contextlib.contextmanager
def asking_a_policy(context: str) -> Iterator[None]:
    """As `users_code`, where our code and the policy's take turns. A crash of ours ends with its traceback."""
    try:
        with users_code(context):
            yield
    except ValueError as error:
        cause = error.__cause__
        if isinstance(cause, NotConvergedError):
            raise cause from None
        if not isinstance(cause, Exception) or is_out_of_memory(cause) or raised_by_policy(cause) or _is_refusal(cause):
            raise
        raise typer.Exit(crashed(cause, is_ours=True)) from None


def _is_refusal(error: Exception) -> bool:
    """Whether we raised it on purpose, for bad input. NumPy raises `ValueError` for our mistakes too."""
    frame, _ = list(traceback.walk_tb(error.__traceback__))[-1]
    line = traceback.extract_tb(error.__traceback__)[-1].line or "raise"  # the source may not be installed
    is_ours = frame.f_globals.get("__name__", "").startswith("mtsmto_")
    return isinstance(error, ValueError | MissingExtraError) and is_ours and line.startswith("raise")


def failed(error: Exception) -> int:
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
    print_traceback_if_asked(error)
    note(f"error: {' '.join(message.split())}")
    return FAILED if isinstance(error, NotConvergedError) else BAD_INPUT

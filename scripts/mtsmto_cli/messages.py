"""How the library's logs, warnings and errors reach the user: one line each, on standard error."""

import contextlib
import logging
import warnings
from collections.abc import Iterator

from mtsmto_baselines import CapWarning, NotConvergedError
from mtsmto_cli.crashes import BAD_INPUT, FAILED, crashed, is_out_of_memory
from mtsmto_cli.output import note
from mtsmto_env.extras import MissingExtraError


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note("warning: " * (record.levelno >= logging.WARNING) + record.getMessage())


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
    note(f"error: {' '.join(message.split())}")
    return FAILED if isinstance(error, NotConvergedError) else BAD_INPUT

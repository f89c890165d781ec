"""The `mtsmto` command."""

from mtsmto_cli import crashes as _crashes

__all__ = ["main"]


def main() -> None:
    """Carry out the command line in `sys.argv`.

    Raises:
        SystemExit: always, with the status 0, 1 for a failure, 2 for bad input, or 130 after Ctrl-C.
    """
    try:
        from mtsmto_cli.app import run  # worker processes import this package, and need no parser

        status = run()
    except KeyboardInterrupt:
        raise SystemExit(_crashes.INTERRUPTED) from None
    except Exception as error:
        raise SystemExit(_crashes.crashed(error)) from None
    raise SystemExit(status)

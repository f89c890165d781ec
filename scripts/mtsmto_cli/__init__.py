"""The `mtsmto` command."""

__all__ = ["main"]


def main() -> None:
    from mtsmto_cli.app import run  # worker processes import this package, and need none of the commands

    raise SystemExit(run())

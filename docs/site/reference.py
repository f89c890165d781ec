"""A Sphinx extension that makes the reference from the code, so that no public name or flag can be left out."""

import ast
import importlib
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer
from docutils import nodes
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging
from sphinx.util.nodes import make_refnode

from mtsmto_cli.app import make_app

_MARKER = re.compile(r"<!-- reference: ([\w.]+) -->")


def setup(app: Sphinx) -> dict[str, Any]:
    app.connect("source-read", _fill_in)
    app.connect("missing-reference", _link_public_name)
    return {"parallel_read_safe": True}


def _fill_in(app: Sphinx, page: str, source: list[str]) -> None:
    """Replace `<!-- reference: PACKAGE -->` with that package's names, or with the commands."""
    source[0] = _MARKER.sub(
        lambda marker: "\n".join(_commands() if marker[1] == "commands" else _names(marker[1])), source[0]
    )


def _names(package: str) -> Iterator[str]:
    module = importlib.import_module(package)
    yield f"```{{eval-rst}}\n.. py:module:: {package}\n"
    for name in sorted(module.__all__, key=lambda name: (not name.islower(), name)):  # the functions first
        offered = getattr(module, name)
        if not (inspect.isfunction(offered) or inspect.isclass(offered)):
            yield f".. py:type:: {name}\n\n   Stands for ``{_alias_definition(package, name)}``.\n"
            continue
        if not offered.__doc__:
            logging.getLogger(__name__).warning(f"{package}.{name} has no docstring")
        if inspect.isfunction(offered):
            yield f".. autofunction:: {name}\n"
        else:
            yield f".. autoclass:: {name}\n   :members:\n"
    yield "```"


def _alias_definition(package: str, name: str) -> str:
    """A type alias as it is written, which reads better than its value."""
    for file in sorted(Path(inspect.getfile(importlib.import_module(package))).parent.rglob("*.py")):
        text = file.read_text(encoding="utf-8")
        for statement in ast.parse(text).body if re.search(rf"^{name}(:| =)", text, re.MULTILINE) else ():
            match statement:
                case ast.AnnAssign(ast.Name(target), _, ast.expr() as value) | ast.Assign([ast.Name(target)], value):
                    if target == name:
                        return ast.unparse(value)
    raise LookupError(f"{package}.{name} is no function, class or type alias")


def _commands() -> Iterator[str]:
    group: Any = typer.main.get_command(make_app())
    for name, command in group.commands.items():
        yield f"## mtsmto {name}\n\n{inspect.cleandoc(command.help)}\n\n| argument | meaning |\n| --- | --- |"
        for parameter in command.params:
            flags = [flag for flag in parameter.opts if flag.startswith("-")]
            spelled = " ".join([*flags, parameter.metavar or ""]).strip() or parameter.name.upper()
            default = "" if parameter.default in (None, False) else f" Default: {parameter.default}."
            cells = (f"`{spelled}`", " ".join(f"{parameter.help or ''}{default}".split()))
            yield "| {} | {} |".format(*(cell.replace("|", r"\|") for cell in cells))
        yield ""


def _link_public_name(
    app: Sphinx, env: BuildEnvironment, node: pending_xref, text: nodes.TextElement
) -> nodes.reference | None:
    """Docstrings name a function or class of another package without that package."""
    target = node["reftarget"]
    if node.get("refdomain") != "py":
        return None
    python = env.domains.python_domain
    for package in python.modules:
        if entry := python.objects.get(f"{package}.{target}"):
            return make_refnode(app.builder, node.get("refdoc", entry.docname), entry.docname, entry.node_id, text)
    return None

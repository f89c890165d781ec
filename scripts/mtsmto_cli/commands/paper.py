from pathlib import Path
from typing import Annotated

import typer

from mtsmto_benchmark.formats import check_writable, write_csv
from mtsmto_benchmark.studies import study_paper
from mtsmto_cli.options import AsJson
from mtsmto_cli.output import print_json, print_table, say


def paper(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the table and the figures.")] = Path("paper"),
    as_json: AsJson = False,
) -> None:
    """Recompute the paper's Table 2 beside the printed values, mark its errata, and draw its Figures 2 and 3."""
    check_writable(out / "table2.csv")

    from mtsmto_benchmark import plots  # matplotlib is slow to import

    study = study_paper()
    write_csv(out / "table2.csv", study["table"])
    for name, figure in plots.paper_figures().items():
        plots.save(figure, out / f"{name}.png")
    if as_json:
        print_json(study)
        return
    rows = study["table"]
    headings = ("example", "optimum", "printed", "rule", "printed", "(M1, M2)", "printed", "%", "printed", "errata")
    cells = "{example}|{optimal:.4f}|{printed_optimal}|{rule:.4f}|{printed_rule}|{m1}, {m2}|{printed_m1}, {printed_m2}"
    print_table(
        headings,
        [f"{cells}|{{percent_of_rule:.2f}}|{{printed_percent}}|{{errata}}".format(**row).split("|") for row in rows],
        left=(9,),
    )
    say()
    for mark, meaning in study["errata"].items():
        say(f"{mark}: {meaning}")
    say(
        "The mean gap is {percent_of_rule:.1f}% of the rule's profit and {percent_of_optimum:.1f}% of the optimum; "
        "the printed column averages {printed_percent:.1f}%.".format(**study["means"])
    )
    for remark in study["remarks"]:
        say(remark)
    say(f"Saved table2.csv, figure2.png and figure3.png in {out}")

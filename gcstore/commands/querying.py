"""sql and info."""

import json
import sys
from typing import TYPE_CHECKING, Any

import click

from gcstore.commands.options import study_argument
from gcstore.commands.tables import format_option, print_frame

if TYPE_CHECKING:
    from gcstore.study import Study


@click.command()
@study_argument
@click.argument("query")
@format_option
def sql(study: "Study", query: str, format_: str) -> None:
    """Run a DuckDB query on the study's views.

    It cannot change the study. "SHOW TABLES" lists the views, and a QUERY of - is read from stdin.
    """
    if query == "-":
        from gcstore.readers.refusal import blaming
        from gcstore.readers.text import decode

        with blaming("The query"):
            query = decode(sys.stdin.buffer.read(), warn_as="The query")
    print_frame(study.sql(query), format_)


@click.command()
@study_argument
@click.option(
    "--format", "format_", type=click.Choice(["table", "json"]), default="table", help="How to print it."
)
def info(study: "Study", format_: str) -> None:
    """Show what the study holds, and what to do next."""
    state = study.info()
    if format_ == "json":
        click.echo(json.dumps(state, indent=2, ensure_ascii=False))
        return
    for label, text in _lines(state):
        if text:
            click.echo(f"{label:<10}{text}")


def _lines(state: dict[str, Any]) -> list[tuple[str, str]]:
    def tally(counts: dict[str, int]) -> str:
        return ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)

    def detailed(count: int, details: str) -> str:
        return f"{count:,} ({details})" if details else f"{count:,}"

    others = ", ".join(name for name in state["analyses"] if name != state["analysis"])
    groups = f"in {state['groups']} groups" if state["groups"] > 1 else ""
    excluded = f"{state['excluded']:,} more excluded" if state["excluded"] else ""
    return [
        ("Study", f"{state['study']} (format {state['format']})"),
        (
            "Analysis",
            state["analysis"] + " (frozen)" * state["frozen"] + f"; others: {others}" * bool(others),
        ),
        ("Samples", detailed(state["samples"], "; ".join(filter(None, (groups, excluded))))),
        ("No peaks", ", ".join(state["flagged"])),
        ("Points", detailed(state["points"], f"{state['parquet_bytes'] / 1e6:,.1f} MB of Parquet")),
        ("Peaks", f"{state['peaks']:,}"),
        ("Features", detailed(state["features"], tally({"named": state["named"]}))),
        ("Mass", state["mass"]),
        ("Cells", tally(state["cells"])),
        ("Settings", ", ".join(f"{name}={value}" for name, value in state["settings"].items()) or "defaults"),
        ("Pending", tally({f"to {step}": count for step, count in state["pending"].items()})),
        *(("Advice", advice) for advice in state["advice"]),
    ]

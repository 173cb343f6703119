"""export."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from gcstore.commands.options import FILE, study_argument

if TYPE_CHECKING:
    from gcstore.study import Study


@click.command()
@study_argument
@click.argument("out", type=FILE)
@click.option(
    "--format", "format_", type=click.Choice(["csv", "parquet"]), help="By default, from OUT's extension."
)
def export(study: "Study", out: Path, format_: str | None) -> None:
    """Write the matrix to a file."""
    study.export(out, format_)

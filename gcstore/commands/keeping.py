"""Commands that keep a study sound."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING

import click

import gcstore
from gcstore.commands.options import FILE, FOLDER, jobs_option, study_argument

if TYPE_CHECKING:
    from gcstore.study import Study

log = logging.getLogger("gcstore")


@click.command()
@study_argument
@jobs_option
def verify(study: "Study", jobs: int | None) -> None:
    """Check every file and the catalogue, and name what is damaged."""
    if faults := study.verify(jobs=jobs):
        click.echo("\n".join(faults))
        raise click.ClickException(f"{study.path.name} is damaged.")
    click.echo(f"{study.path.name} is sound.")


@click.command()
@study_argument
def collect(study: "Study") -> None:
    """Delete the files that no analysis uses."""
    study.collect()


@click.command()
@study_argument
@click.argument("out", metavar="OUT.zip", type=FILE)
def archive(study: "Study", out: Path) -> None:
    """Write the study as a BagIt package that needs no gcstore to read."""
    study.archive(out)
    log.info("Wrote %s, %.1f MB.", out, out.stat().st_size / 1e6)


@click.command()
@click.argument("archive", metavar="ARCHIVE.zip", type=FILE)
@click.argument("study", type=FOLDER)
def restore(archive: Path, study: Path) -> None:
    """Rebuild a study from its archive."""
    log.info("Restored %s.", gcstore.restore(archive, study).path)


@click.command()
@study_argument
@click.argument("folder", type=FOLDER)
@click.argument("samples", metavar="[SAMPLE]...", nargs=-1)
@click.option(
    "--format", "format_", type=click.Choice(["andi", "mzml"]), default="andi", help="andi by default."
)
def extract(study: "Study", folder: Path, samples: tuple[str, ...], format_: str) -> None:
    """Write raw runs back out as ANDI or mzML files; all by default."""
    for path in study.extract(folder, samples, format=format_):
        click.echo(path)

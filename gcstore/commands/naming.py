"""Commands for libraries, retention indices and names."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import click

import gcstore
from gcstore.commands.options import FILE, step_options, study_argument
from gcstore.commands.tables import format_option, print_frame

if TYPE_CHECKING:
    from gcstore.study import Study

_scale_option = click.option(
    "--scale", type=click.Choice(["alkane", "fame", "fiehn"]), help="The scale of its retention indices."
)


@click.command()
@study_argument
@click.option("--library", "libraries", metavar="FILE", multiple=True, help="A library; the study keeps it.")
@step_options
def identify(study: "Study", libraries: tuple[str, ...], **options: Any) -> None:
    """Name the features from spectral libraries.

    Any step that is due runs first. A later library names only what earlier ones left unnamed.
    """
    study.identify(libraries, **options)


@click.command("add-library")
@study_argument
@click.argument("file")
@_scale_option
def add_library(study: "Study", file: str, scale: str | None) -> None:
    """Take in a library, or state the scale of one.

    FILE is MSP, AMDIS MSL, MassBank records, JCAMP-DX, a four-ion table, or a folder of records.
    """
    study.add_library(file, scale=scale)


@click.command("drop-library")
@study_argument
@click.argument("name")
def drop_library(study: "Study", name: str) -> None:
    """Stop using the library NAME, and take back the names that it gave."""
    study.drop_library(name)


@click.command("save-library")
@study_argument
@click.argument("out", type=FILE)
def save_library(study: "Study", out: Path) -> None:
    """Write the named features as an MSP library."""
    study.save_library(out)


@click.command()
@study_argument
@click.argument("source", required=False)
@click.option("--batch", help="The batch that they serve; by default every batch without its own.")
@_scale_option
@click.option("--reset", is_flag=True, help="Forget the markers that were given.")
@step_options
def calibrate(study: "Study", source: str | None, reset: bool, **options: Any) -> None:
    """Give the markers that retention indices are worked out from.

    SOURCE is a ladder sample, a ladder run's file, a table of RT and RI, or an AMDIS .cal file.
    A ladder among the samples is found without this command.
    """
    if reset == (source is not None):
        raise click.UsageError("Give either a SOURCE or --reset.")
    study.calibrate(source, **options)


@click.command("name")
@study_argument
@click.argument("feature_id", type=int)
@click.argument("name", required=False)
@click.option("--reject", is_flag=True, help="Never give the feature this name.")
@click.option("--reset", is_flag=True, help="Forget the verdicts on the feature.")
@click.option("--note", help="The reason, to keep with the verdict.")
def name_feature(
    study: "Study", feature_id: int, name: str | None, reject: bool, reset: bool, note: str | None
) -> None:
    """Accept, set or reject a feature's name.

    Without NAME, the one that it bears is meant. The verdict outlasts new batches and reprocessing.
    """
    if reject and reset:
        raise click.UsageError("Give either --reject or --reset.")
    study.name(feature_id, name, verdict="reject" if reject else "reset" if reset else "accept", note=note)


@click.command()
@study_argument
@click.argument("others", metavar="[STUDY]...", nargs=-1, type=click.Path(path_type=Path))
@click.argument("spectrum")
@click.option("--top", type=click.IntRange(min=1), default=10, show_default=True, help="Features to list.")
@format_option
def search(study: "Study", others: tuple[Path, ...], spectrum: str, top: int, format_: str) -> None:
    """List the features, of one study or several, that resemble a spectrum.

    SPECTRUM is ions, as in "73:999 147:450", or a library file, whose every entry is searched for.
    """
    opened = [gcstore.open(other, analysis=study.analysis) for other in others]
    print_frame(study.search(spectrum, *opened, top=top), format_)


@click.command()
@study_argument
@click.argument("table", type=click.Choice(["cutoff", "total"]), default="cutoff")
@format_option
def pscore(study: "Study", table: Literal["cutoff", "total"], format_: str) -> None:
    """Print PScore's cutOff or Total table, compounds by samples."""
    print_frame(study.pscore(table), format_)

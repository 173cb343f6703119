"""Commands for samples and analyses."""

from typing import TYPE_CHECKING

import click

from gcstore.commands.options import study_argument
from gcstore.commands.tables import format_option, print_frame

if TYPE_CHECKING:
    from gcstore.study import Study

_samples_argument = click.argument("samples", metavar="SAMPLE...", nargs=-1, required=True)


@click.command()
@study_argument
@_samples_argument
def remove(study: "Study", samples: tuple[str, ...]) -> None:
    """Take samples out of the study.

    Frozen analyses keep them. To set a sample aside and keep its data, use exclude.
    """
    study.remove(samples)


@click.command()
@study_argument
@_samples_argument
def exclude(study: "Study", samples: tuple[str, ...]) -> None:
    """Leave samples out of an analysis, and keep their data."""
    study.exclude(samples)


@click.command()
@study_argument
@_samples_argument
def include(study: "Study", samples: tuple[str, ...]) -> None:
    """Bring excluded samples back."""
    study.include(samples)


@click.command()
@study_argument
@format_option
def analyses(study: "Study", format_: str) -> None:
    """List the named analyses.

    `gcstore run STUDY --analysis NAME --set ...` starts one, as a copy of main.
    """
    frame = study.analyses()
    print_frame(frame.drop("settings") if format_ == "table" else frame, format_)


@click.command()
@study_argument
@click.argument("name")
def freeze(study: "Study", name: str) -> None:
    """Keep the present results under NAME, for good.

    The study goes on growing; --analysis NAME reads it as it is now.
    """
    study.freeze(name)


@click.command("drop-analysis")
@study_argument
@click.argument("name")
def drop_analysis(study: "Study", name: str) -> None:
    """Delete the analysis NAME."""
    study.drop_analysis(name)


@click.command()
@study_argument
@click.argument("other")
@format_option
def compare(study: "Study", other: str, format_: str) -> None:
    """Set an analysis beside the analysis OTHER, feature by feature."""
    print_frame(study.compare(other), format_)

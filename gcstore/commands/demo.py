"""demo."""

import os
import shlex
import subprocess
from pathlib import Path

import click

import gcstore
from gcstore.commands.options import FOLDER
from gcstore.commands.tables import print_frame

_QUERIES = (
    "SELECT feature_id, rt, quant_mz, detection_rate, snr FROM features ORDER BY snr DESC LIMIT 5",
    "SELECT status, count(*) AS cells FROM abundances GROUP BY status",
    "PIVOT (FROM abundances JOIN samples USING (sample_id)) ON group_name USING avg(area) "
    "GROUP BY feature_id ORDER BY feature_id",
    "FROM tic('{sample}') ORDER BY tic DESC LIMIT 5",
)


@click.command()
@click.argument("folder", type=FOLDER, default="gcstore-demo")
def demo(folder: Path) -> None:
    """Simulate a small study, process it and show the result.

    The runs and the study go in FOLDER, gcstore-demo by default.
    """
    study = gcstore.demo(folder)
    matrix = study.matrix()
    corner = matrix.head(10).select(matrix.columns[:7])
    features = study.sql("SELECT feature_id, round(rt, 1) AS rt, quant_mz FROM features")
    click.echo(f"Areas of {matrix.height} features in {matrix.width - 1} samples; an empty cell is absent.\n")
    print_frame(
        features.join(corner.cast(dict.fromkeys(corner.columns[1:], int)), on="feature_id").sort("rt")
    )

    path = str(folder / study.path.name)
    path = subprocess.list2cmdline([path]) if os.name == "nt" else shlex.quote(path)
    click.echo(f"\nTry next:\n  gcstore info {path}")
    for query in _QUERIES:
        click.echo(f'  gcstore sql {path} "{query.format(sample=matrix.columns[1])}"')
    click.echo(f"  gcstore export {path} matrix.csv")

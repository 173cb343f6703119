"""Imported by the server that test processes fork from, so that each starts with its kernels loaded."""

import tempfile
from pathlib import Path

import gcstore
from gcstore.simulate import write_study

with tempfile.TemporaryDirectory() as scratch:
    write_study(Path(scratch, "runs"), runs=4, compounds=4, duration=80)
    study = gcstore.open(Path(scratch, "study"), create=True)
    for pattern in ("*[123].cdf", "*.cdf"):
        study.add(Path(scratch, "runs", pattern), jobs=1)
        study.process(jobs=1)
    study.process(realign=True, jobs=1)

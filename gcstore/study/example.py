"""The demo study."""

import logging
from pathlib import Path

from gcstore.simulate import write_study
from gcstore.study import Study

log = logging.getLogger("gcstore")


def demo_study(folder: Path) -> Study:
    study, runs = Study(folder / "demo.gcstore", create=True), folder / "demo-runs"
    if not study.info()["samples"]:
        log.info("Simulating runs in %s.", runs)
        runs.mkdir(exist_ok=True)
        write_study(runs)
    study.add(runs, samples=runs / "samples.csv")
    study.process()
    return study

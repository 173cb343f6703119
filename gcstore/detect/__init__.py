"""Find the components of one run."""

from gcstore.detect.model_peaks import detect_model_peaks
from gcstore.model import PeakList, Run
from gcstore.settings import Settings

_METHODS = {"model": detect_model_peaks}


def detect(run: Run, settings: Settings, accurate: bool) -> PeakList:
    return _METHODS[settings.detect.method](run, settings, accurate)

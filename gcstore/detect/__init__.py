"""Find the components of one run."""

from gcstore.detect.model_peaks import detect_model_peaks
from gcstore.model import PeakList, Run
from gcstore.settings import Settings
from gcstore.signal.limits import has_limits, limited_run, trimmed_detection


def _biller_biemann(run: Run, settings: Settings, accurate: bool) -> PeakList:
    from gcstore.detect.biller_biemann import detect_biller_biemann  # scipy is slow to import

    return detect_biller_biemann(run, settings, accurate)


_METHODS = {"model": detect_model_peaks, "biller-biemann": _biller_biemann}


def detect(run: Run, settings: Settings, accurate: bool) -> PeakList:
    method = _METHODS[settings.detect.method]
    if settings.detect.trim == "peaks" and has_limits(settings):
        return trimmed_detection(method(run, settings, accurate), settings, run)
    return method(limited_run(run, settings), settings, accurate)

"""Turn the peak lists of many runs into features."""

from collections.abc import Sequence

from gcstore.align.parallel import align_parallel
from gcstore.align.placing import place
from gcstore.model import Alignment, Mapper, Sample
from gcstore.settings import Settings

__all__ = ["align", "place"]

_METHODS = {"parallel": align_parallel}


def align(samples: Sequence[Sample], settings: Settings, mapper: Mapper) -> Alignment:
    return _METHODS[settings.align.method](samples, settings, mapper)

"""Units of time as files spell them."""

from gcstore.model import Floats
from gcstore.readers.refusal import remark
from gcstore.readers.text import fold

_LONGEST_RUN_MINUTES = 120

_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 0.001),
    **dict.fromkeys(("hour", "hours"), 3600.0),
}


def seconds_per(unit: str) -> float | None:
    """Return the length of a unit in seconds, or None if the word is not a unit of time."""
    return _SECONDS.get(fold(unit))


def seconds_factor(times: Floats, unit: float | None, cure: str) -> float:
    """Return the factor that makes a peak list's times seconds, judging by their size if need be.

    Programs differ, but few runs last over two hours and few lists end within two minutes.
    """
    if unit is not None:
        return unit
    in_minutes = times.max() <= _LONGEST_RUN_MINUTES
    remark(
        f"its retention times (up to {times.max():g}) have no unit and were read as "
        f"{'minutes' if in_minutes else 'seconds'}; to state the unit, {cure}"
    )
    return 60.0 if in_minutes else 1.0

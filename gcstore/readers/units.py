"""Units of time as files spell them."""

from gcstore.readers.text import fold

_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 0.001),
    **dict.fromkeys(("hour", "hours"), 3600.0),
}


def seconds_per(unit: str) -> float | None:
    """Return the length of a unit in seconds, or None if the word is not a unit of time."""
    return _SECONDS.get(fold(unit))

"""Which candidate each feature is named after."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

NEAR_TIE = 0.03
LEAST_WITH_RETENTION = 0.85
LEAST_ALONE = 0.88

_LEAD_OF_TENFOLD = 0.02


@dataclass(frozen=True)
class Candidate:
    feature_id: int
    name: str
    score: float
    library: str
    entry: int
    method: str
    priority: int
    position: float | None  # the entry's retention, where it was compared
    size: float = 1.0  # the feature's signal

    def claim(self) -> float:
        """Of two features that fit an entry alike, the larger is the compound and the other its shoulder."""
        return self.score + _LEAD_OF_TENFOLD * math.log10(max(self.size, 1.0))

    def usual_threshold(self) -> float:
        return LEAST_ALONE if self.position is None else LEAST_WITH_RETENTION


@dataclass(frozen=True)
class Name:
    feature_id: int
    name: str
    named_by: str
    library: str | None = None
    entry: int | None = None


def choose_names(
    candidates: Sequence[Candidate],
    accepted: Iterable[tuple[int, str]],
    rejected: Iterable[tuple[int, str]],
    min_score: float | None,
) -> list[Name]:
    """Name features library by library, the best scores first, and give no compound to two of them.

    A feature whose best candidate is taken falls back only on a near tie: it is more often a second
    peak of that compound, or something that the library lacks, than its next candidate.
    """
    refused = {(feature_id, name.casefold()) for feature_id, name in rejected}
    open_ = [c for c in candidates if (c.feature_id, c.name.casefold()) not in refused]
    open_.sort(key=lambda c: (c.priority, -c.claim(), c.feature_id, c.entry))
    names: dict[int, Name] = {}
    given: dict[str, list[Candidate | None]] = defaultdict(list)
    for feature_id, name in accepted:
        own = next((c for c in open_ if c.feature_id == feature_id and c.name == name), None)
        origin = (own.library, own.entry) if own else (None, None)
        names[feature_id] = Name(feature_id, name, "user", *origin)
        given[name.casefold()].append(own)
    best: dict[tuple[int, str], float] = {}
    for c in open_:
        top = best.setdefault((c.feature_id, c.library), c.score)
        least = c.usual_threshold() if min_score is None else min_score
        convincing = c.method == "pscore" or c.score >= max(least, top - NEAR_TIE)
        if convincing and c.feature_id not in names and all(_differ(c, o) for o in given[c.name.casefold()]):
            names[c.feature_id] = Name(c.feature_id, c.name, c.method, c.library, c.entry)
            given[c.name.casefold()].append(c)
    return sorted(names.values(), key=lambda name: name.feature_id)


def _differ(one: Candidate, other: Candidate | None) -> bool:
    """Entries of one name are replicates, unless one library lists them at clearly different retention."""
    if other is None or other.library != one.library or one.position is None or other.position is None:
        return False
    return abs(one.position - other.position) > 0.003 * max(one.position, other.position)

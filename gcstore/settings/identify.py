"""Settings of the step that names features."""

from typing import Annotated, Literal

from msgspec import Meta

from gcstore.settings.processing import Section


class IdentifySettings(Section, frozen=True):
    method: Annotated[Literal["spectrum", "pscore"], Meta(description="How features are named.")] = "spectrum"
    retention: Annotated[
        Literal["auto", "ri", "rt", "off"],
        Meta(description="Whether retention indices or times are compared with the library's."),
    ] = "auto"
    min_score: Annotated[
        Annotated[float, Meta(ge=0, le=1)] | None,
        Meta(description="Least score for a name; by default 0.85 with retention, 0.88 on a spectrum alone."),
    ] = None
    candidates: Annotated[
        int, Meta(ge=1, le=50, description="How many candidates a feature keeps from each library.")
    ] = 5
    ri_tolerance: Annotated[
        Annotated[float, Meta(gt=0)] | None,
        Meta(description="The index difference at which retention scores 0.61; for PScore, the window."),
    ] = None
    rt_tolerance: Annotated[
        Annotated[float, Meta(gt=0)] | None, Meta(description="The same for retention times, in seconds.")
    ] = None
    match_factor: Annotated[
        float, Meta(gt=0, lt=1, description="PScore's f: an ion ratio R may lie from f·R to (2 − f)·R.")
    ] = 0.7
    min_correlation: Annotated[
        float, Meta(gt=0, lt=1, description="PScore's least correlation of an ion with the first.")
    ] = 0.95
    score_cut: Annotated[int, Meta(ge=8, le=18, description="Least PScore of a hit.")] = 13

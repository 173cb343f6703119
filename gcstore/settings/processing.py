"""Settings of the steps that turn raw runs into a matrix. None means: estimate it from the data."""

from typing import Annotated, Literal

from msgspec import Meta, Struct


class Section(Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """One table of the settings file."""


class MassSettings(Section, frozen=True):
    mode: Annotated[
        Literal["auto", "nominal", "accurate"],
        Meta(description="Whether ions are whole masses or are matched by ppm; auto judges from the data."),
    ] = "auto"
    ppm: Annotated[
        float, Meta(gt=0, le=200, description="How far apart two accurate masses of one ion may be.")
    ] = 10.0


class DetectSettings(Section, frozen=True):
    method: Annotated[Literal["model"], Meta(description="How components are found in a run.")] = "model"
    peak_width: Annotated[
        Annotated[float, Meta(gt=0)] | None, Meta(description="Usual full width at half height, in seconds.")
    ] = None
    min_snr: Annotated[
        float, Meta(gt=0, description="Least signal-to-noise ratio of a component, over all its ions.")
    ] = 10.0


class AlignSettings(Section, frozen=True):
    method: Annotated[Literal["parallel"], Meta(description="How peaks are matched across runs.")] = (
        "parallel"
    )
    rt_tolerance: Annotated[
        Annotated[float, Meta(gt=0)] | None,
        Meta(description="D: the time difference, in seconds, at which a match keeps 61% of its score."),
    ] = None
    cutoff: Annotated[
        Annotated[float, Meta(gt=0)] | None,
        Meta(description="Peaks further apart than this many seconds, once drift is removed, never match."),
    ] = None
    gap: Annotated[
        float,
        Meta(gt=0, le=0.5, description="Cost of leaving a peak unmatched; a match must score 1 − 2·gap."),
    ] = 0.3
    min_presence: Annotated[
        float, Meta(ge=0, le=1, description="Share of the runs of some group that must show a feature.")
    ] = 0.3


class QuantifySettings(Section, frozen=True):
    ion: Annotated[Literal["three-parameter"], Meta(description="How the quant ion is chosen.")] = (
        "three-parameter"
    )
    top_n: Annotated[int, Meta(ge=1, description="The quant ion is one of this many strongest ions.")] = 20
    backfill: Annotated[
        bool, Meta(description="Look in the raw data for features that detection missed.")
    ] = True
    min_similarity: Annotated[
        float, Meta(ge=0, le=1, description="Least spectral similarity to the feature for a backfilled cell.")
    ] = 0.6

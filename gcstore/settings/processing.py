"""Settings of the steps that turn raw runs into a matrix. None means: estimate it from the data."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

_Bound = Annotated[float, Meta(ge=0, le=1e7)]
_Positive = Annotated[float, Meta(gt=0)]
_Scan = Annotated[int, Meta(ge=1)]


class Section(Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """One table of the settings file."""


def _require_rising(name: str, limits: tuple[float, float] | None) -> None:
    if limits and limits[0] >= limits[1]:
        raise ValueError(f"{name} must be [low, high], not {list(limits)}")


class MassSettings(Section, frozen=True):
    mode: Annotated[
        Literal["auto", "nominal", "accurate"],
        Meta(description="Whether ions are whole masses or are matched by ppm; auto judges from the data."),
    ] = "auto"
    ppm: Annotated[
        float, Meta(gt=0, le=200, description="How far apart two accurate masses of one ion may be.")
    ] = 10.0
    range: Annotated[
        tuple[_Bound, _Bound] | None, Meta(description="Use only ions from one m/z to another: [50, 400].")
    ] = None
    ignore: Annotated[
        tuple[_Bound, ...],
        Meta(description="Ions to leave out: [73, 147]. A whole number stands for its whole nominal mass."),
    ] = ()

    def __post_init__(self) -> None:
        _require_rising("mass.range", self.range)


class DetectSettings(Section, frozen=True):
    method: Annotated[
        Literal["model", "biller-biemann"], Meta(description="How components are found in a run.")
    ] = "model"
    peak_width: Annotated[
        _Positive | None, Meta(description="Usual full width at half height, in seconds.")
    ] = None
    min_snr: Annotated[
        float, Meta(gt=0, description="Least signal-to-noise ratio of a component, over all its ions.")
    ] = 10.0
    rt_range: Annotated[
        tuple[_Bound, _Bound] | None,
        Meta(description="Use only this stretch of each run, in seconds: [390, 1260]."),
    ] = None
    scan_range: Annotated[
        tuple[_Scan, _Scan] | None, Meta(description="Use only these scans of each raw run, counted from 1.")
    ] = None
    trim: Annotated[
        Literal["run", "peaks"],
        Meta(description="Whether limits of time and mass cut the run before detection, or its peaks after."),
    ] = "run"
    bin_width: Annotated[
        Annotated[float, Meta(ge=1e-4, le=100)] | None,
        Meta(description="biller-biemann: width of an m/z bin; by default whole masses, or accurate traces."),
    ] = None
    bin_left: Annotated[
        _Bound | None,
        Meta(description="biller-biemann: how far a bin reaches below its m/z; half its width, or 0.3 of 1."),
    ] = None
    smoothing: Annotated[
        Literal["savitzky-golay", "mean", "median", "off"],
        Meta(description="biller-biemann: the noise filter."),
    ] = "savitzky-golay"
    smoothing_scans: Annotated[
        int,
        Meta(ge=3, le=1001, description="biller-biemann: the noise filter's window, an odd number of scans."),
    ] = 7
    smoothing_degree: Annotated[
        int, Meta(ge=0, le=10, description="biller-biemann: degree of the Savitzky-Golay polynomial.")
    ] = 2
    tophat: Annotated[
        float, Meta(ge=0, description="biller-biemann: window of the top-hat baseline, in seconds; 0 is off.")
    ] = 90.0
    apex_scans: Annotated[
        int, Meta(ge=3, description="biller-biemann: an ion peaks where it is highest among this many scans.")
    ] = 9
    join_scans: Annotated[
        int,
        Meta(ge=1, le=1000, description="biller-biemann: ions peaking within this many scans form one peak."),
    ] = 2
    min_ion_share: Annotated[
        float,
        Meta(ge=0, le=1, description="biller-biemann: ions under this share of the base peak are dropped."),
    ] = 0.02
    min_ions: Annotated[
        int, Meta(ge=1, description="biller-biemann: a peak needs this many ions of min_ion_height.")
    ] = 3
    min_ion_height: Annotated[
        Annotated[float, Meta(ge=0)] | None,
        Meta(description="biller-biemann: the height those ions need; by default the noise of the TIC."),
    ] = None
    area_tolerance: Annotated[
        float,
        Meta(ge=0, le=1, description="biller-biemann: an area stops where a step adds under this share."),
    ] = 0.005

    def __post_init__(self) -> None:
        _require_rising("detect.rt_range", self.rt_range)
        _require_rising("detect.scan_range", self.scan_range)
        if self.bin_left is not None and self.bin_left > (self.bin_width or 1):
            raise ValueError("detect.bin_left cannot exceed detect.bin_width")
        if self.smoothing_scans % 2 == 0:
            raise ValueError("detect.smoothing_scans must be odd")
        if self.smoothing == "savitzky-golay" and self.smoothing_degree >= self.smoothing_scans:
            raise ValueError("detect.smoothing_degree must be less than detect.smoothing_scans")


class AlignSettings(Section, frozen=True):
    method: Annotated[
        Literal["parallel", "progressive", "grouped", "landmark", "correlation"],
        Meta(description="How peaks are matched across runs."),
    ] = "parallel"
    rt_tolerance: Annotated[
        _Positive | None,
        Meta(description="D: the time difference, in seconds, at which a match keeps 61% of its score."),
    ] = None
    cutoff: Annotated[
        _Positive | None,
        Meta(description="Peaks further apart than this many seconds, once drift is removed, never match."),
    ] = None
    gap: Annotated[
        float,
        Meta(gt=0, le=1, description="Cost of leaving a peak unmatched; a match must score 1 − 2·gap."),
    ] = 0.3
    min_presence: Annotated[
        float, Meta(ge=0, le=1, description="Share of the runs of some group that must show a feature.")
    ] = 0.3
    drift: Annotated[
        Literal["auto", "peaks", "scans"],
        Meta(description="What drift is estimated from before matching; auto leaves that to the method."),
    ] = "auto"
    between_rt_tolerance: Annotated[_Positive, Meta(description="grouped: D between groups, in seconds.")] = (
        10.0
    )
    between_gap: Annotated[
        Annotated[float, Meta(gt=0, le=1)] | None,
        Meta(description="grouped: the gap between groups; by default the same as within them."),
    ] = None
    min_similarity: Annotated[
        Annotated[float, Meta(ge=0, le=1)] | None,
        Meta(description="Spectral score that a match must exceed: 0.6 for landmark, 0.85 for correlation."),
    ] = None
    time_penalty: Annotated[
        float, Meta(ge=0, le=2, description="correlation: taken off the score of peaks beyond rt_tolerance.")
    ] = 0.2
    top_ions: Annotated[
        int, Meta(ge=1, description="The common ion is sought among this many strongest ions of each peak.")
    ] = 5

    def __post_init__(self) -> None:
        if self.method == "parallel" and self.gap > 0.5:
            raise ValueError("align.gap can be over 0.5 only with the progressive and grouped methods")


class QuantifySettings(Section, frozen=True):
    ion: Annotated[Literal["three-parameter", "common"], Meta(description="How the quant ion is chosen.")] = (
        "three-parameter"
    )
    top_n: Annotated[int, Meta(ge=1, description="The quant ion is one of this many strongest ions.")] = 20
    backfill: Annotated[
        bool, Meta(description="Look in the raw data for features that detection missed.")
    ] = True
    min_similarity: Annotated[
        float, Meta(ge=0, le=1, description="Least spectral similarity to the feature for a backfilled cell.")
    ] = 0.6

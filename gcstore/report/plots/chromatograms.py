"""Pictures of raw runs."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gcstore.errors import GcstoreError
from gcstore.exports.results import Results
from gcstore.model import Drift, Floats, Integers, PeakList
from gcstore.report.plots import style
from gcstore.report.plots.request import Request
from gcstore.report.runs import ion_chromatograms, total_ion_current
from gcstore.signal.mass import nominal

_LANES, _OVERLAID = 8, 24
_FEATURE_REACH = 25.0  # s
_HEATMAP_COLUMNS = 1100  # fewer than its pixels, so that no narrow peak is lost


@dataclass(frozen=True)
class _Lane:
    """One run of an overlay. `feature` is each peak's position among the features, or −1."""

    rt: Floats
    signal: Floats
    peak_rt: Floats
    feature: Integers
    drift: Drift


def _lane(results: Results, name: str, mz: float | None) -> _Lane:
    (sample,) = results.stored([name])
    peaks, placement = sample.load_peaks(), results.placements.get(sample.sample_id)
    ppm = results.settings.mass.ppm if results.accurate else None
    feature = np.full(len(peaks), -1)
    if placement is not None:
        matched = np.flatnonzero(placement.peak >= 0)
        feature[placement.peak[matched]] = matched
    share = _share_of_ion(peaks, mz, ppm)
    if sample.has_raw:
        run = sample.load_run()
        rt = run.rt
        signal = total_ion_current(run) if mz is None else ion_chromatograms(run, np.array([mz]), ppm)[:, 0]
    else:
        size = np.nan_to_num(np.where(np.isfinite(peaks.height), peaks.height, peaks.area), nan=1)
        rt, signal = (
            np.add.outer(peaks.rt, (-1e-3, 0, 1e-3)).ravel(),
            np.outer(size * share, (0, 1, 0)).ravel(),
        )
    shown = share > 0.01
    return _Lane(rt, signal, peaks.rt[shown], feature[shown], placement.drift if placement else Drift.none())


def _share_of_ion(peaks: PeakList, mz: float | None, ppm: float | None) -> Floats:
    if mz is None:
        return np.ones(len(peaks))
    spectra, owners = peaks.spectra, peaks.spectra.owners()
    ion = spectra.mz == nominal(np.array(mz)) if ppm is None else np.abs(spectra.mz - mz) <= ppm * 1e-6 * mz
    total = np.bincount(owners, spectra.intensity, len(peaks))
    return np.bincount(owners, spectra.intensity * ion, len(peaks)) / np.maximum(total, 1e-30)


def overlay(results: Results, request: Request) -> Figure:
    mz, span = request.mz, request.rt_range
    if request.feature is not None:
        feature = results.features.row(request.row(results), named=True)
        reach = max(_FEATURE_REACH, 8 * (feature["width"] or 0))
        mz, span = mz or feature["quant_mz"], span or (feature["rt"] - reach, feature["rt"] + reach)
    runs = request.runs(results, _LANES, results.data.sound("sample", "qc"))
    names, groups = results.data.names[runs], request.grouping(results)
    lanes = [_lane(results, name, mz) for name in names]
    times = np.concatenate([lane.rt for lane in lanes])
    low, high = span or (times.min(initial=np.inf), times.max(initial=0))
    inside = np.concatenate([lane.signal for lane in lanes])[(times >= low) & (times <= high)]
    if not len(inside):
        raise GcstoreError("These runs have nothing in that range of time. Times are seconds.")

    figure = style.new_figure(10, min(3.2 + 0.5 * len(runs), 30))
    before, after = figure.subplots(2, sharex=True, sharey=True)
    scale = 1.6 / (inside.max() or 1)
    for axes, aligned in ((before, False), (after, True)):
        _draw_lanes(axes, lanes, [groups.colour(run) for run in runs], (low, high), scale, aligned)
        axes.set_yticks(-np.arange(len(runs)), [style.plain(name, 24) for name in names])
        axes.tick_params(axis="y", length=0)
        axes.spines["left"].set_visible(False)
    signal = "Total ion current" if mz is None else f"m/z {style.mass(mz)}"
    before.set(title=f"{signal}, as recorded", xlim=(low, high), ylim=(0.7 - len(runs), 1.7))
    before.set_title(f"one scale for all runs; the tallest is {inside.max():,.0f}", loc="right", fontsize=8)
    after.set(title="After alignment", xlabel="Retention time (s)")
    before.tick_params(labelbottom=True)
    entries = [
        (style.marker(style.INK), "peak of a feature"),
        (style.marker(style.INK, hollow=True), "unmatched peak"),
        (Line2D([], [], color="#8c959f", linewidth=0.8), "matched peaks"),
    ]
    style.legend(figure, entries, below=True)
    return figure


def _draw_lanes(
    axes: Axes, lanes: list[_Lane], colours: list[str], span: tuple[float, float], scale: float, aligned: bool
) -> None:
    joins: dict[int, list[tuple[float, float]]] = {}
    for place, (lane, colour) in enumerate(zip(lanes, colours, strict=True)):
        if not len(lane.rt):
            continue
        drift = lane.drift if aligned else Drift.none()
        rt, x = drift.to_aligned(lane.rt), drift.to_aligned(lane.peak_rt)
        y = np.interp(lane.peak_rt, lane.rt, lane.signal) * scale - place
        near = slice(max(int(np.searchsorted(rt, span[0])) - 1, 0), int(np.searchsorted(rt, span[1])) + 1)
        axes.plot(rt[near], lane.signal[near] * scale - place, color=colour, linewidth=0.9)
        shown = (x >= span[0]) & (x <= span[1])
        faces = [colour if feature >= 0 else "white" for feature in lane.feature[shown]]
        size = 14 if shown.sum() < 40 else 4
        axes.scatter(x[shown], y[shown], size, facecolors=faces, edgecolors=colour, linewidths=0.6, zorder=3)
        for peak in np.flatnonzero(shown & (lane.feature >= 0)):
            joins.setdefault(lane.feature[peak], []).append((x[peak], y[peak]))
    width = 0.7 if len(joins) < 40 else 0.3
    axes.add_collection(LineCollection(list(joins.values()), colors="#8c959f", linewidths=width, zorder=1))


def total_ion_currents(results: Results, request: Request) -> Figure:
    """The report's first picture: aligned runs on top of each other."""
    runs = request.runs(results, _OVERLAID, results.samples["has_raw"].to_numpy())
    groups, figure = request.grouping(results), style.new_figure(11.5, 3.6)
    axes = figure.subplots()
    for run in runs:
        lane = _lane(results, results.data.names[run], None)
        axes.plot(
            lane.drift.to_aligned(lane.rt), lane.signal, color=groups.colour(run), linewidth=0.6, alpha=0.85
        )
    axes.set(xlabel="Aligned retention time (s)", ylabel="Total ion current", xmargin=0)
    axes.set_ylim(bottom=0)
    style.with_prefixes(axes)
    style.with_minutes(axes)
    style.legend(figure, style.group_entries(groups, runs))
    if len(runs) < results.samples.height:
        axes.set_title(f"{len(runs)} of {results.samples.height:,} runs", loc="right", fontsize=8)
    return figure


def heatmap(results: Results, request: Request) -> Figure:
    if len(request.samples) > 1:
        raise GcstoreError("A heat map shows one run. Name one sample.")
    eligible = results.sql("SELECT sample FROM samples WHERE has_raw ORDER BY role <> 'sample', sample_id")
    if not request.samples and eligible.is_empty():
        raise GcstoreError("A heat map needs a raw run, and the study holds none.")
    (sample,) = results.stored(request.samples or [eligible["sample"][0]])
    run = sample.load_run()
    low, high = request.rt_range or (-np.inf, np.inf)
    kept = np.flatnonzero((run.rt >= low) & (run.rt <= high))
    scans, rt = run.scans.take(kept), run.rt[kept]
    if len(rt) < 2 or not (scans.intensity > 0).any():
        raise GcstoreError(f"{sample.name} has no signal in that range of time. Times are seconds.")
    whole = nominal(scans.mz).astype(int)
    first, pooled = whole.min(), -(-len(rt) // _HEATMAP_COLUMNS)
    image = np.zeros((whole.max() - first + 1, -(-len(rt) // pooled)))
    np.maximum.at(image, (whole - first, scans.owners() // pooled), scans.intensity)

    figure = style.new_figure(10, 6.5)
    top, axes = figure.subplots(2, sharex=True, height_ratios=(1, 4))
    top.plot(rt, total_ion_current(run)[kept], color=style.INK, linewidth=0.7)
    top.set(title=style.plain(sample.name), ylabel="TIC")
    style.with_prefixes(top)
    norm = LogNorm(np.percentile(image[image > 0], 5) / 2, image.max())
    edges = np.append(rt[::pooled], 2 * rt[-1] - rt[-2]) - (rt[1] - rt[0]) / 2
    masses = np.arange(len(image) + 1) + first - 0.5
    mesh = axes.pcolormesh(
        edges, masses, np.ma.masked_less_equal(image, 0), norm=norm, cmap="magma_r", rasterized=True
    )
    axes.set(xlabel="Retention time (s)", ylabel="m/z", xlim=(edges[0], edges[-1]))
    figure.colorbar(mesh, ax=axes, label="Intensity", pad=0.01, aspect=30)
    return figure

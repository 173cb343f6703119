"""Pictures of how runs were lined up."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from gcstore.errors import GcstoreError
from gcstore.exports.results import Results
from gcstore.model import Integers, PeakList
from gcstore.report.plots import style
from gcstore.report.plots.request import Request


def drift(results: Results, request: Request) -> Figure:
    runs, groups = request.runs(results, results.samples.height), request.grouping(results)
    ids, times = results.samples["sample_id"].to_list(), results.features["rt"].to_numpy()
    runs = runs[[ids[run] in results.placements for run in runs]]
    rt = np.linspace(times.min() - 5, times.max() + 5, 300)
    shifts = np.array([results.placements[ids[run]].drift.to_observed(rt) - rt for run in runs]).reshape(
        -1, len(rt)
    )

    figure = style.new_figure(7, 4.4)
    axes = figure.subplots()
    axes.axhline(0, color=style.FAINT, linewidth=0.8)
    order = np.argsort(runs)  # by group, the last group would hide the others
    curves = LineCollection(
        [np.column_stack((rt, shift)) for shift in shifts[order]],
        colors=[groups.colour(run) for run in runs[order]],
        linewidths=1.1 if len(runs) < 60 else 0.4,
        alpha=0.85 if len(runs) < 60 else 0.4,
    )
    axes.add_collection(curves)
    reach = max(1.15 * np.abs(shifts).max(initial=0), 0.5)
    axes.set(xlim=(rt[0], rt[-1]), ylim=(-reach, reach), title="Retention drift of each run")
    axes.set(xlabel="Aligned retention time (s)", ylabel="Observed − aligned time (s)")
    style.legend(figure, style.group_entries(groups, runs))
    farthest = np.argsort(-np.abs(shifts).max(axis=1), kind="stable")[:3]
    at = np.abs(shifts[farthest]).argmax(axis=1)
    style.label_points(axes, rt[at], shifts[farthest, at], list(results.data.names[runs[farthest]]))
    return figure


def similarity(results: Results, request: Request) -> Figure:
    from gcstore.align.similarity import cosine_matrix, signatures

    runs = request.runs(results, 2, results.data.sound("sample"))
    if len(runs) != 2:
        raise GcstoreError("A similarity matrix compares two runs. Name two samples.")
    low, high = request.rt_range or (-np.inf, np.inf)
    lists: list[PeakList] = []
    matches: list[Integers] = []
    for sample in results.stored(list(results.data.names[runs])):
        peaks = sample.load_peaks()
        kept = np.flatnonzero((peaks.rt >= low) & (peaks.rt <= high))
        if not len(kept) or sample.sample_id not in results.placements:
            raise GcstoreError(f"{sample.name} has no aligned peaks to show. Times are seconds.")
        peak = results.placements[sample.sample_id].peak
        lists.append(peaks.take(kept))
        matches.append(np.where(np.isin(peak, kept), peak - kept[0], -1))
    pairs = np.array([(a, b) for a, b in zip(*matches, strict=False) if a >= 0 and b >= 0]).reshape(-1, 2)
    pairs = pairs[np.argsort(pairs[:, 0])]
    cosines = cosine_matrix(
        signatures(lists[1].spectra), signatures(lists[0].spectra), results.settings.mass.ppm
    )

    figure = style.new_figure(7.4, 6.4)
    axes = figure.subplots()
    image = axes.imshow(
        cosines, cmap="Blues", vmin=0, vmax=1, origin="lower", aspect="auto", interpolation="none"
    )
    size = float(np.clip(250 / max(cosines.shape), 1.5, 5))
    axes.plot(*pairs.T, color=style.RED, linewidth=0.8, marker="o", markersize=size, markeredgewidth=0)
    for axis, peaks, run in zip((axes.xaxis, axes.yaxis), lists, runs, strict=True):
        ticks = np.unique(np.linspace(0, len(peaks) - 1, 8).round().astype(int))
        axis.set_ticks(ticks, [f"{rt:.0f}" for rt in peaks.rt[ticks]])
        axis.set_label_text(f"{len(peaks)} peaks of {style.plain(results.data.names[run], 30)}, by time (s)")
    axes.set_title(f"Alignment path: {len(pairs)} pairs of peaks share a feature")
    figure.colorbar(image, label="Spectral similarity", pad=0.02, aspect=30)
    return figure

"""Pictures of the whole matrix."""

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from gcstore.exports.results import Results
from gcstore.model import Integers
from gcstore.report.plots import style
from gcstore.report.plots.request import Request
from gcstore.stats.multivariate import ward_tree
from gcstore.stats.tables import Profiles, comparison

_MOST_LABELS, _MOST_LEAVES = 30, 120
_FALSE_DISCOVERY_RATE = 0.05


def _profiles(results: Results, request: Request) -> tuple[Profiles, Integers]:
    """Also return the column that each of their runs has in the whole matrix."""
    profiles = Profiles.of(request.data(results), request.design)
    return profiles, results.samples["sample_id"].search_sorted(profiles.data.samples["sample_id"]).to_numpy()


def pca(results: Results, request: Request) -> Figure:
    (profiles, runs), groups = _profiles(results, request), request.grouping(results)
    components = profiles.components()
    x, y = np.pad(components.scores, ((0, 0), (0, 1))).T[:2]
    explained = np.append(components.explained, 0)
    figure = style.new_figure(7, 4.4)
    axes = figure.subplots()
    axes.axhline(0, color=style.FAINT, linewidth=0.8, zorder=0)
    axes.axvline(0, color=style.FAINT, linewidth=0.8, zorder=0)
    size = 42 if len(runs) < 100 else 14
    axes.scatter(x, y, size, [groups.colour(run) for run in runs], edgecolors="white", linewidths=0.4)
    axes.set(xlabel=f"PC1 ({explained[0]:.0%})", ylabel=f"PC2 ({explained[1]:.0%})")
    axes.set_title(f"PCA of {len(runs):,} runs on {len(profiles.scaled):,} features")
    axes.margins(0.1)
    style.legend(figure, style.group_entries(groups, runs))
    outermost = np.argsort(-np.hypot(x, y), kind="stable")[: _MOST_LABELS if len(runs) <= _MOST_LABELS else 6]
    style.label_points(axes, x[outermost], y[outermost], list(profiles.data.names[outermost]))
    return figure


def dendrogram(results: Results, request: Request) -> Figure:
    from matplotlib.collections import LineCollection
    from scipy.cluster.hierarchy import leaves_list

    (profiles, runs), groups = _profiles(results, request), request.grouping(results)
    tree = ward_tree(profiles.scaled)
    order = leaves_list(tree)
    nodes, branches = [(0.0, float(place)) for place in np.argsort(order)], []
    for first, second, height, _ in tree:
        (x1, y1), (x2, y2) = nodes[int(first)], nodes[int(second)]
        branches.append([(x1, y1), (height, y1), (height, y2), (x2, y2)])
        nodes.append((height, (y1 + y2) / 2))

    named = len(runs) <= _MOST_LEAVES
    figure = style.new_figure(7, 1.6 + 0.16 * len(runs) if named else 8)
    axes = figure.subplots()
    axes.add_collection(LineCollection(branches, colors="#57606a", linewidths=0.9 if named else 0.4))
    colours = [groups.colour(run) for run in runs[order]]
    axes.scatter(
        np.zeros(len(runs)),
        range(len(runs)),
        30,
        colours,
        marker="o" if named else "_",
        zorder=3,
        clip_on=False,
    )
    labels = [style.plain(name, 30) for name in profiles.data.names[order]] if named else []
    axes.set_yticks(range(len(labels)), labels, fontsize=8)
    axes.tick_params(axis="y", length=0, pad=7)
    axes.spines["left"].set_visible(False)
    axes.set(xlim=(0, 1.03 * tree[-1, 2]), ylim=(len(runs) - 0.3, -0.7), xlabel="Ward distance")
    axes.set_title(f"{len(runs):,} runs clustered on {len(profiles.scaled):,} features")
    style.legend(figure, style.group_entries(groups, runs))
    return figure


def volcano(results: Results, request: Request) -> Figure:
    table = comparison(request.data(results), request.design, "welch")
    group, reference = table["group_name"][0], table["reference"][0]
    table = table.filter(pl.col("p").is_not_null())
    x, y = table["log2_fold_change"].to_numpy(), -np.log10(table["p"].to_numpy().clip(1e-300))
    changed, blank = (table["q"] < _FALSE_DISCOVERY_RATE).to_numpy(), table["in_blanks"].to_numpy()
    colours = np.where(changed, np.where(x > 0, style.RED, style.BLUE), "#9aa0a6")

    figure = style.new_figure(7, 5)
    axes = figure.subplots()
    axes.axvline(0, color=style.FAINT, linewidth=0.8, zorder=0)
    axes.scatter(
        x,
        y,
        22,
        facecolors=np.where(blank, "white", colours).tolist(),
        edgecolors=colours.tolist(),
        linewidths=0.8,
    )
    if changed.any():
        bar = -np.log10(_FALSE_DISCOVERY_RATE * changed.sum() / len(changed))  # Benjamini-Hochberg's own
        axes.axhline(bar, color="#8c959f", linewidth=0.8, linestyle="--", zorder=0)
    reach = 1.15 * max(np.abs(x).max(initial=0), 1)
    axes.set(xlim=(-reach, reach), ylim=(0, 1.1 * max(y.max(initial=0), 2)), ylabel="−log₁₀ p")
    axes.set(
        xlabel="log₂ fold change", title=f"{style.plain(group, 30)} against {style.plain(reference, 30)}"
    )
    entries = [
        (style.marker(style.BLUE), f"{(changed & (x < 0)).sum()} lower, q < {_FALSE_DISCOVERY_RATE}"),
        (style.marker(style.RED), f"{(changed & (x > 0)).sum()} higher, q < {_FALSE_DISCOVERY_RATE}"),
        (style.marker("#9aa0a6"), f"{(~changed).sum()} others"),
    ]
    style.legend(
        figure,
        entries + [(style.marker("#57606a", hollow=True), "in blanks")] * bool(blank.any()),
        below=True,
    )
    first = np.flatnonzero(changed)[:15]
    labels = [name or f"feature {number}" for number, name in table["feature_id", "name"][first].iter_rows()]
    style.label_points(axes, x[first], y[first], labels)
    return figure


def run_totals(results: Results, request: Request) -> Figure:
    """The report's picture of each run's signal along the sequence."""
    groups, quality = request.grouping(results), results.sample_quality
    order = results.samples["injection_order"]
    known = not order.null_count() and order.n_unique() == len(order)
    runs = np.arange(len(order))
    x = order.to_numpy() if known else np.argsort(groups.spread(runs, len(runs))) + 1
    y = quality["total_area"].fill_null(0).to_numpy()
    flagged = quality["flag"].is_not_null().to_numpy()
    figure = style.new_figure(11.5, 2.8)
    axes = figure.subplots()
    size = 34 if len(runs) < 100 else 10
    axes.scatter(x, y, size, [groups.colour(run) for run in runs], linewidths=0, clip_on=False, zorder=3)
    axes.scatter(x[flagged], y[flagged], 4 * size, facecolors="none", edgecolors="#b2182b", clip_on=False)
    if not known and len(runs) <= 60:
        axes.set_xticks(x, [style.plain(name, 16) for name in results.data.names], rotation=90, fontsize=7)
    else:
        axes.set_xlabel("Injection order" if known else "Runs, by group")
    axes.set(ylabel="Total area", ylim=(0, 1.15 * y.max() or 1), xmargin=0.02)
    style.with_prefixes(axes)
    style.legend(figure, style.group_entries(groups, runs) if len(groups.names) <= 10 else [])
    style.label_points(axes, x[flagged][:20], y[flagged][:20], list(results.data.names[flagged][:20]))
    return figure

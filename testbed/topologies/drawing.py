"""A picture of a network."""

import math
import warnings
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import networkx as nx
import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from solvers.model import Floats
from solvers.net.network import Network
from testbed.errors import InputError
from testbed.figures import short_label

MAX_DRAWN_SITES = 5000
MAX_LABELLED_SITES = 150
FILE_TYPES = (".png", ".svg", ".pdf")

_MAX_STRESS_SITES = 300
_MAX_SPREAD_SITES = 1000
_MAX_AVOIDED_LINKS = 1000
_MAX_LABEL_CHARACTERS = 30
#: Marker, colour and area.
_KINDS = {"no cache": ("o", "white", 30), "cache": ("o", "#0072b2", 40), "origin": ("s", "#d55e00", 70)}
#: Where a label may go, in order of preference.
_SIDES = ((0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1))


def draw_network(
    network: Network,
    positions: Mapping[str, tuple[float, float]] | None = None,
    link_values: Sequence[float] | None = None,
    value_label: str = "",
    title: str = "",
    *,
    width_in: float | None = None,
    most: float | None = None,
    named: Collection[str] | None = None,
) -> Figure:
    """`positions` go by name and may leave sites out. Names and labels are never read as mathematics.

    `link_values` has one value for each of `network.links`. It colours the half of the line that lies
    next to the link's tail, so that the two directions can differ. With `most`, the scale runs from 0 to
    that, and lines also thicken along it. `width_in` packs the picture for print, and only the `named`
    sites get a label.
    """
    sites = len(network.sites)
    if sites > MAX_DRAWN_SITES:
        raise InputError(f"{sites:,} sites are too many to draw. The limit is {MAX_DRAWN_SITES:,}.")
    points = _layout(network, positions or {})
    packed = width_in is not None
    width_in = width_in or min(16.0, 3.5 + 1.2 * math.sqrt(sites))
    across, up = np.ptp(points, axis=0) + 0.1
    figure = Figure(
        figsize=(width_in, width_in * min(0.9, max(0.4, up / across)) + 0.8), layout="constrained"
    )
    axes = figure.add_subplot()
    axes.set_axis_off()
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.1 if sites <= 15 or not packed else 0.05)
    axes.set_title(title, parse_math=False, usetex=False)
    shrink = min(1.0, 3.5 / math.sqrt(sites)) if packed else 1.0
    lines = _draw_links(axes, network, points)
    if packed:
        lines.set_linewidth(1.3 * max(0.5, shrink))
    if link_values is not None:
        _colour_links(figure, axes, lines, link_values, value_label, most, shrink if packed else None)
    _draw_sites(axes, network, points, 0.7 * shrink if packed else 1.0)
    figure.legend(loc="outside lower center", ncols=len(_KINDS), frameon=False)
    if sites <= MAX_LABELLED_SITES:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            _label_sites(figure, axes, network, points, named, packed)
    return figure


def laid_out(
    network: Network, positions: Mapping[str, tuple[float, float]]
) -> dict[str, tuple[float, float]]:
    """A position for every site, to draw one network several times without finding them again.

    Crowded sites move further apart than usual, as a packed picture needs.
    """
    points = _spread(_layout(network, positions), 0.62 / math.sqrt(len(network.sites))).tolist()
    return {site.name: (x, y) for site, (x, y) in zip(network.sites, points, strict=True)}


def save_drawing(figure: Figure, path: Path) -> None:
    """In the file type that `path` ends with. In SVG, names stay text that the viewer's fonts draw."""
    if path.suffix.lower() not in FILE_TYPES:
        raise InputError(f"cannot draw to {path}. End its name with {' or '.join(FILE_TYPES)}.")
    try:
        with rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure.savefig(path, dpi=130, bbox_inches="tight")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Give another name.") from None


def _layout(network: Network, positions: Mapping[str, tuple[float, float]]) -> Floats:
    """A point for each site, in a box whose longer side is about 1."""
    graph: nx.Graph[int] = nx.empty_graph(len(network.sites))
    graph.add_edges_from((link.tail, link.head) for link in network.links)
    known = {
        index: positions[site.name] for index, site in enumerate(network.sites) if site.name in positions
    }
    if len(set(known.values())) > 1 and len(known) >= len(graph) / 2:
        points = np.zeros((len(graph), 2))
        points[list(known)] = _fitted(np.array(list(known.values()), dtype=float))
        _place_the_rest(graph, points, set(known))
    else:
        small = len(graph) <= _MAX_STRESS_SITES
        found = nx.kamada_kawai_layout(graph) if small else nx.spring_layout(graph, iterations=20, seed=0)
        points = np.array([found[site] for site in graph])
        points -= points.mean(axis=0)
        points = _fitted(points @ np.linalg.svd(points, full_matrices=False)[2].T)
    room = min(0.05, 0.3 / math.sqrt(len(points)))
    return _spread(points, room) if len(points) <= _MAX_SPREAD_SITES else points


def _fitted(points: Floats) -> Floats:
    fitted: Floats = (points - points.min(axis=0)) / np.ptp(points, axis=0).max()
    return fitted


def _place_the_rest(graph: "nx.Graph[int]", points: Floats, placed: set[int]) -> None:
    """Each goes near its neighbours, where it is farthest from the links that are already drawn."""
    angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    around = 0.06 * np.column_stack([np.cos(angles), np.sin(angles)])
    ends = np.array(graph.edges)
    is_placed = np.isin(np.arange(len(graph)), list(placed))
    for layer in list(nx.bfs_layers(graph, sorted(placed)))[1:]:
        for site in layer:
            spots = points[[other for other in graph[site] if is_placed[other]]].mean(axis=0) + around
            drawn = points[ends[is_placed[ends].all(axis=1)][:_MAX_AVOIDED_LINKS]]
            points[site] = spots[_clearances(spots, drawn[:, 0], drawn[:, 1]).argmax()]
            is_placed[site] = True


def _clearances(spots: Floats, starts: Floats, ends: Floats) -> Floats:
    """From each spot to the nearest of the line segments."""
    along, toward = ends - starts, spots[:, None] - starts
    shares = np.clip((toward * along).sum(axis=2) / np.maximum((along**2).sum(axis=1), 1e-12), 0, 1)
    distances: Floats = np.linalg.norm(toward - shares[..., None] * along, axis=2).min(axis=1, initial=1.0)
    return distances


def _spread(points: Floats, room: float) -> Floats:
    """Pushes apart the sites that would hide each other, such as the routers of one city."""
    points = points + np.random.default_rng(0).normal(scale=room / 1000, size=points.shape)
    for _ in range(40):
        apart = points[:, None] - points
        distances = np.linalg.norm(apart, axis=2, keepdims=True)
        points += (apart * np.maximum(room - distances, 0) / np.maximum(distances, 1e-12)).sum(axis=1) / 3
    return points


def _draw_links(axes: Axes, network: Network, points: Floats) -> LineCollection:
    halves = [(points[link.tail], (points[link.tail] + points[link.head]) / 2) for link in network.links]
    width = 1.8 if len(network.sites) <= MAX_LABELLED_SITES else 0.7
    lines = LineCollection(halves, colors="#a0a0a0", linewidths=width, zorder=0)
    axes.add_collection(lines)
    return lines


def _colour_links(
    figure: Figure,
    axes: Axes,
    lines: LineCollection,
    values: Sequence[float],
    label: str,
    top: float | None,
    shrink: float | None,
) -> None:
    """`shrink` is given for a packed picture, which has its scale below it."""
    if len(values) != len(lines.get_paths()):
        raise ValueError(f"{len(values)} values for {len(lines.get_paths())} directed links")
    amounts = np.ma.masked_invalid(np.array(values, dtype=float))
    least, most = (float(amounts.min()), float(amounts.max())) if amounts.count() else (0.0, 1.0)
    if top:
        least, most = 0.0, top
        lines.set_linewidth(((0.9 + 4.5 * amounts.filled(0) / top) * max(0.7, shrink or 1)).tolist())
    wide = least > 0 and most >= 30 * least
    lines.set_edgecolor(None)  # type: ignore[arg-type]
    lines.set_array(amounts)
    lines.set_norm(LogNorm(least, most) if wide else Normalize(min(least, 0), most if most > 0 else 1))
    # The palette's yellow end is too pale for a thin line.
    palette = ListedColormap(colormaps["viridis_r"](np.linspace(0.12, 1, 256)))
    lines.set_cmap(palette.with_extremes(bad="#d0d0d0"))
    side, ticks = "bottom" if shrink else "right", FuncFormatter(lambda value, _: f"{value:,g}")
    bar = figure.colorbar(lines, ax=axes, location=side, shrink=0.6, aspect=30, pad=0.02, format=ticks)
    if wide:
        bar.set_ticks(LogLocator(subs=(1, 3)))
        bar.ax.yaxis.set_minor_formatter(NullFormatter())
    bar.set_label(label, parse_math=False, usetex=False)


def _draw_sites(axes: Axes, network: Network, points: Floats, shrink: float) -> None:
    kinds = np.array(["cache" if site.capacity_bytes else "no cache" for site in network.sites], dtype=object)
    kinds[network.origin] = "origin"
    for kind, (marker, colour, area) in _KINDS.items():
        if len(own := points[kinds == kind]):
            small = len(points) > MAX_LABELLED_SITES and kind != "origin"
            size = area / 4 if small else area * (max(shrink, 0.5) if kind == "origin" else shrink)
            axes.scatter(own[:, 0], own[:, 1], size, colour, marker=marker, label=kind, edgecolors="#303030")


def _label_sites(
    figure: Figure, axes: Axes, network: Network, points: Floats, named: Collection[str] | None, packed: bool
) -> None:
    """Each label takes the side of its site on which it covers least."""
    size_pt = 10 if len(points) <= 15 else 8 if len(points) <= 65 else 6.5
    if packed:
        size_pt = 7 if len(points) <= 15 else 6
    chosen = [index for index, site in enumerate(network.sites) if named is None or site.name in named]
    backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.7, "pad": 0.5}
    labels = [
        axes.annotate(
            short_label(network.sites[index].name, 20 if packed else _MAX_LABEL_CHARACTERS),
            tuple(points[index]),
            (0, 0),
            textcoords="offset points",
            ha="center",
            va="center",
            size=size_pt,
            bbox=backing,
            parse_math=False,
            usetex=False,
            in_layout=False,
        )
        for index in chosen
    ]
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    to_pt = 72 / figure.dpi
    centres = axes.transData.transform(points) * to_pt
    # Boxes are rows of a centre and half a width and height: first the markers, then the labels.
    boxes = np.hstack([np.vstack([centres, centres[chosen]]), np.zeros((len(points) + len(chosen), 2))])
    boxes[: len(points), 2:] = 4
    # Where there is little room, a label had better cover a marker than another label.
    harm = np.where(np.arange(len(boxes)) < len(points), 1, 10 if packed else 1)
    page = figure.get_size_inches() * 72
    halves = [np.array(label.get_window_extent().size) * to_pt / 2 + 0.5 for label in labels]
    for _ in range(3):
        for index, (label, centre, half) in enumerate(zip(labels, centres[chosen], halves, strict=True)):
            own = boxes[len(points) + index]
            own[2:] = 0
            offsets = np.array([side * (half + (3.5 if all(side) else 5.5)) for side in np.array(_SIDES)])
            gaps = np.abs((centre + offsets)[:, None] - boxes[:, :2])
            overlaps = np.clip(half + boxes[:, 2:] - gaps, 0, 2 * np.minimum(half, boxes[:, 2:]))
            # A packed picture keeps its size, so what lies off the page is lost.
            off_page = (
                np.maximum(np.abs(centre + offsets - page / 2) + half - page / 2, 0).sum(axis=1) * packed
            )
            offset = offsets[(overlaps.prod(axis=2) @ harm + 1000 * off_page).argmin()]
            own[:] = *(centre + offset), *half
            label.set_position((offset[0], offset[1]))
            label.set_in_layout(True)

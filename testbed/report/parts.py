"""What a page is made of, and what its charts share."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap
from matplotlib.figure import Figure

from solvers.model import Floats
from testbed.figures import COLUMN_IN, new_figure

#: How many characters of a legend fit across a column, and what each entry's handle takes of them.
_LEGEND_CHARACTERS, _HANDLE_CHARACTERS = 62, 9
_TIME_UNITS = {"days": 86400, "h": 3600, "min": 60, "s": 1}


@dataclass(frozen=True)
class Table:
    """The first `text_columns` hold words, and the rest figures. `best` cells go by row and heading."""

    rows: Sequence[dict[str, str]]
    caption: str = ""
    text_columns: int = 1
    best: frozenset[tuple[int, str]] = frozenset()

    @property
    def headings(self) -> list[str]:
        return max(map(list, self.rows), key=len)


@dataclass(frozen=True, eq=False)
class Chart:
    """`name` is for its files. `of` is the label of the one result that it shows, if so."""

    name: str
    figure: Figure
    caption: str
    of: str = ""


#: A string is a paragraph.
Part = Chart | Table | str


def time_unit(length_s: float) -> tuple[str, int]:
    """For an axis, with its seconds."""
    return next((item for item in _TIME_UNITS.items() if length_s >= 15 * item[1]), ("s", 1))


def shades() -> Colormap:
    """Darker is more. The palest is not white, which stands for nothing at all."""
    return ListedColormap(colormaps["Blues"](np.linspace(0.12, 1, 256)))


def legend_below(figure: Figure, axes: Axes) -> None:
    """Puts the legend of `axes` under the figure, which grows to hold it."""
    handles, labels = axes.get_legend_handles_labels()
    room = _LEGEND_CHARACTERS * figure.get_figwidth() / COLUMN_IN
    most_columns = max(1, int(room // (max(map(len, labels)) + _HANDLE_CHARACTERS)))
    rows = -(-len(labels) // most_columns)
    columns = -(-len(labels) // rows)
    figure.legend(
        handles, labels, loc="outside lower center", ncols=columns, handlelength=2.8, columnspacing=1.2
    )
    figure.set_figheight(figure.get_figheight() + 0.15 * rows)


def stacked_bars(
    names: Sequence[str], values: Floats, kinds: Sequence[tuple[str, str, str]]
) -> tuple[Figure, Axes]:
    """A bar for each name, from `values[name, kind]`. A kind is a label, a fill and a hatch."""
    figure = new_figure(height_in=0.65 + 0.22 * len(names))
    axes = figure.add_subplot()
    for (label, fill, hatch), widths, lefts in zip(
        kinds, values.T, (values.cumsum(axis=1) - values).T, strict=True
    ):
        if widths.any():
            look = {"facecolor": fill, "hatch": hatch, "edgecolor": "#202020", "linewidth": 0.5}
            axes.barh(range(len(names)), widths, 0.7, lefts, label=label, **look)  # type: ignore[arg-type]
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    if values.any():
        legend_below(figure, axes)
    return figure, axes

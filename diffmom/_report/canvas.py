"""Where a chart is drawn: on a figure of its own, or in the place of a user's axes."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec

from diffmom._report import style

_MOST_ENTRIES = 10  # of a legend


class Canvas(ABC):
    @abstractmethod
    def panels(self, count: int = 1, columns: int = 1, **layout: Any) -> list[Axes]:
        """Axes, row by row. `layout` holds the options of `WholeFigure.panels`."""

    @abstractmethod
    def hide_frame(self, axes: Axes) -> None:
        """For a picture that needs no scales."""

    @abstractmethod
    def _bar_place(self, slot: int) -> dict[str, Any]:
        """The arguments of `Figure.colorbar` that place it."""

    @abstractmethod
    def _legend_place(self, axes: Axes, labels: list[str], across: bool) -> dict[str, Any]:
        """The arguments of `Axes.legend` that place it."""

    def legend(self, axes: Axes, across: bool = False) -> None:
        """A legend of the artists that have a `gid`, or a label that a user gave.

        One that serves a whole row of panels may run `across` them.
        """
        for artist in (*axes.lines, *axes.collections, *axes.patches):
            if artist.get_gid():
                # Matplotlib leaves out a label that begins with an underscore.
                artist.set_label(style.shortened(str(artist.get_gid()), 44).lstrip("_"))
        artists, labels = axes.get_legend_handles_labels()
        del artists[_MOST_ENTRIES:], labels[_MOST_ENTRIES:]
        if artists:
            axes.legend(artists, labels, **self._legend_place(axes, labels, across))

    def colour_bar(
        self, axes: Axes, colours: ScalarMappable, label: str, slot: int = 0, clipped: bool = False
    ) -> None:
        """A colour bar on the right. A whole figure needs 1.05 inches of margin for each slot."""
        extend = "max" if clipped else "neither"
        bar = axes.figure.colorbar(colours, label=label, extend=extend, **self._bar_place(slot))
        bar.outline.set_visible(False)  # type: ignore[operator]


@dataclass
class WholeFigure(Canvas):
    """Margins are fixed, since automatic layout draws twice."""

    figure: Figure

    def panels(
        self,
        count: int = 1,
        columns: int = 1,
        *,
        size: tuple[float, float] = style.WIDE,
        left: float = 0.8,
        right: float = 0.25,
        between: float = 0.75,
        **_: Any,
    ) -> list[Axes]:
        """Size the figure and add axes, row by row. Lengths are in inches."""
        self.figure.set_size_inches(size)
        rows, top, bottom, gutter = -(-count // columns), 0.75, 0.55, 0.95
        width = (size[0] - left - right - gutter * (columns - 1)) / columns
        height = (size[1] - top - bottom - between * (rows - 1)) / rows
        axes = []
        for row, column in (divmod(number, columns) for number in range(count)):
            x = left + column * (width + gutter)
            y = size[1] - top - height - row * (height + between)
            box = (x / size[0], y / size[1], width / size[0], height / size[1])
            axes.append(self.figure.add_axes(box))
        return axes

    def hide_frame(self, axes: Axes) -> None:
        axes.set_axis_off()
        box = axes.get_position()
        axes.set_position((0.02, 0.06, box.x1 - 0.02, box.y1 - 0.06))  # the room of its labels

    def _bar_place(self, slot: int) -> dict[str, Any]:
        width, height = self.figure.get_size_inches()
        box = (1 - (0.9 + 1.05 * slot) / width, 0.55 / height, 0.14 / width, 1 - 1.3 / height)
        return {"cax": self.figure.add_axes(box)}

    def _legend_place(self, axes: Axes, labels: list[str], across: bool) -> dict[str, Any]:
        inches = (0.8 if across else axes.get_position().width) * self.figure.get_figwidth()
        rows = 1 if sum(0.6 + 0.068 * len(label) for label in labels) <= inches + 0.3 else 2
        above = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.1}
        return above | {"labelspacing": 0.15, "ncols": -(-len(labels) // rows)}


@dataclass
class GivenAxes(Canvas):
    """Further panels and colour bars take their room from the axes, and none from neighbours."""

    axes: Axes

    def panels(self, count: int = 1, columns: int = 1, **_: Any) -> list[Axes]:
        if count <= 1:
            return [self.axes][:count]
        figure, box = self.axes.figure, self.axes.get_position()
        edges: Any = {"left": box.x0, "right": box.x1, "bottom": box.y0, "top": box.y1}
        place = self.axes.get_subplotspec() or GridSpec(1, 1, **edges)[0]
        grid = place.subgridspec(count, 1)
        self.axes.set_subplotspec(grid[0])
        return [self.axes, *(figure.add_subplot(grid[row]) for row in range(1, count))]

    def hide_frame(self, axes: Axes) -> None:
        axes.set_axis_off()

    def _bar_place(self, slot: int) -> dict[str, Any]:
        return {"ax": self.axes, "pad": 0.04, "fraction": 0.18 if slot else 0.12}

    def _legend_place(self, axes: Axes, labels: list[str], across: bool) -> dict[str, Any]:
        beside = {"loc": "upper right", "bbox_to_anchor": (1.3, 1.1)}
        return {"fontsize": "small"} | (beside if axes.name == "polar" else {"loc": "best"})

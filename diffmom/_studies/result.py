"""The result of a study, as a user holds it."""

from __future__ import annotations

import contextlib
import json
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from diffmom._io.output import OutputFolder
from diffmom._io.text import PathLike
from diffmom._io.touchstone import load_touchstone
from diffmom._report import charts, page
from diffmom._studies.findings import Findings
from diffmom._studies.showing.charts import geometry_chart
from diffmom._studies.showing.overlay import add_overlay
from diffmom._studies.showing.pattern_files import pattern_files
from diffmom._support.constants import REFERENCE_IMPEDANCE
from diffmom._support.errors import AccuracyWarning, InputError, warn

if TYPE_CHECKING:
    import skrf
    from matplotlib.axes import Axes


class Result:
    """A solved design. It prints as its summary, and shows its report in a notebook.

    Each `plot_` method draws on `ax`, or on a new figure, and gives the axes.
    """

    def __init__(self, findings: Findings, title: str = "diffmom") -> None:
        self._findings, self._title, self._inputs = findings, title, tuple[Path, ...]()

    @property
    def warnings(self) -> list[str]:
        """Every reason to doubt the result that was given while it was made."""
        return list(self._findings.warnings)

    def as_dict(self) -> dict[str, Any]:
        """What result.json holds: a complex number is [real, imaginary], and None is no value."""
        return json.loads(self._findings.json())

    def save(self, folder: PathLike, *, plots: bool = True) -> None:
        """Write result.json, the data files and, with `plots`, the figures and report.html."""
        self._write(OutputFolder(folder, self._inputs), Path(folder), plots)

    def save_patterns(
        self, folder: PathLike, formats: str | Sequence[str], *, step: float | None = None
    ) -> None:
        """Write the total and embedded patterns for other programs.

        formats: any of "ffe", "ffs", "ffd" and "msi".
        step: of their grid over the sphere, in degrees; by default fine enough for the lobes.
        """
        formats, left_out = [formats] if isinstance(formats, str) else formats, list[str]()
        files = list(pattern_files(self._findings.outcome, formats, step, left_out))
        for note in left_out:
            warn(note)
        output = OutputFolder(folder, self._inputs)
        for file in files:
            output.write(*file)

    def _write(self, folder: OutputFolder | None, path: Path, plots: bool) -> None:
        """Of several processes only one has the `folder`, but all compute what goes into it."""
        found = self._findings
        with recording(found.warnings):
            files = [file for make in found.files for file in make(found.notes, path)]
        found.notes[:] = dict.fromkeys(found.notes)
        for name, content in [("result.json", found.json()), *files] if folder else []:
            folder.write(name, content)  # type: ignore[union-attr]
        report = self._report() if plots else None
        if report and folder:
            page.write_report(folder, self._title, **report)

    def _report(self) -> dict[str, Any]:
        found = self._findings
        alerts = [found.failure, *found.warnings] if found.failure else found.warnings
        return {
            "tables": found.tables,
            "charts": found.all_charts(),
            "notes": found.notes,
            "warnings": alerts,
        }

    def to_skrf(self) -> skrf.Network:
        """The S matrix of 50 Ω ports at every frequency, as a scikit-rf `Network`."""
        import skrf

        frequencies, scattering = self._scattering()
        frequency = skrf.Frequency.from_f(frequencies, unit="Hz")
        return skrf.Network(frequency=frequency, s=scattering, z0=REFERENCE_IMPEDANCE)

    def compare(self, path: PathLike) -> dict[str, Any]:
        """Lay a measured Touchstone file over the solved S, in the report and `plot_scattering`.

        It gives what result.json then holds as "comparison".
        """
        with recording(self._findings.warnings):
            add_overlay(self._findings, load_touchstone(path))
        return self.as_dict()["comparison"]

    def _scattering(self) -> tuple[np.ndarray, np.ndarray]:
        outcome = self._findings.outcome
        if outcome.scattering is None:
            raise InputError("the result has no S matrix: it needs ports, and output.network")
        rising, order = np.unique(outcome.problem.frequencies, return_index=True)
        return rising, outcome.scattering[order]

    def plot_pattern(self, ax: Axes | None = None) -> Axes:
        """The first beam at the centre frequency; after an optimisation, with the start's."""
        return self._plot(ax, "pattern", "pattern3d", "uv")

    def plot_geometry(self, ax: Axes | None = None) -> Axes:
        """The metal, coloured by its current."""
        return _draw(geometry_chart(self._findings.outcome), ax)

    def plot_scattering(self, ax: Axes | None = None) -> Axes:
        """|S| in dB: against frequency, or as a matrix if there is only one."""
        if "comparison" in self._findings.data:
            return self._plot(ax, "comparison")
        frequencies, scattering = self._scattering()
        if len(frequencies) == 1:
            return _draw(charts.CouplingChart(scattering=scattering[0]), ax)
        return _draw(charts.ScatteringChart(frequencies=frequencies, scattering=scattering), ax)

    def plot_convergence(self, ax: Axes | None = None) -> Axes:
        """The goal at each step of an optimisation, or the results on each mesh of `converge`."""
        return self._plot(ax, "convergence", "refinement")

    def _plot(self, ax: Axes | None, *names: str) -> Axes:
        for make in self._findings.charts:
            for chart in make():
                if chart.name in names:
                    return _draw(chart, ax)
        raise InputError(f"this result has no {names[0]} to plot")

    def __repr__(self) -> str:
        from diffmom._report.text import format_tables

        found = self._findings
        lines = [*(f"note: {n}" for n in found.notes), *(f"warning: {w}" for w in found.warnings)]
        return format_tables(found.tables) + "\n".join([*lines, *filter(None, [found.failure])])

    def _repr_html_(self) -> str:
        return page.format_page(self._title, **self._report())


def _draw(chart: charts.Chart, ax: Axes | None) -> Axes:
    from diffmom._report.figures import draw

    return draw(chart, ax)


@contextlib.contextmanager
def recording(kept: list[str]) -> Iterator[None]:
    """Keep each accuracy warning once, whatever the filters say, and pass it on to them."""
    filters, show = list(warnings.filters), warnings.showwarning

    def record(message: Any, category: type[Warning], *place: Any, **options: Any) -> None:
        if not issubclass(category, AccuracyWarning):
            return show(message, category, *place, **options)
        if str(message) not in kept:
            kept.append(str(message))
            with warnings.catch_warnings():
                warnings.filters[:], warnings.showwarning = filters, show  # type: ignore[index]
                warnings.warn_explicit(message, category, *place[:2])
        return None

    with warnings.catch_warnings():
        warnings.simplefilter("always", AccuracyWarning)
        warnings.showwarning = record
        yield

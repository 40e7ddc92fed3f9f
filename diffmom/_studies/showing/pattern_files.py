"""Total and embedded patterns over the whole sphere, in the formats of other programs."""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
from jaxtyping import Complex

from diffmom._analysis.cell.checks import refuse_for_cell
from diffmom._analysis.cell.outcome import AnyOutcome
from diffmom._analysis.evaluate import evaluate
from diffmom._analysis.excitation import Sources
from diffmom._analysis.outcome import Outcome, intensity
from diffmom._analysis.pattern import Degrees, pairings
from diffmom._analysis.problem import Problem
from diffmom._analysis.region import around
from diffmom._fields.matching import power_waves
from diffmom._fields.metrics import decibels, unit_vectors
from diffmom._io.far_fields.cst import format_ffs
from diffmom._io.far_fields.feko import format_ffe
from diffmom._io.far_fields.hfss import format_ffd
from diffmom._io.far_fields.planet import format_msi
from diffmom._io.far_fields.samples import WrittenPattern
from diffmom._support.checks import require_choice, require_sizes
from diffmom._support.constants import REFERENCE_IMPEDANCE
from diffmom._support.errors import InputError

MOST_ROWS = 2_000_000  # of one format, over all its files
_MOST_PLANET_FILES = 2_000
_WRITERS = {"ffe": format_ffe, "ffs": format_ffs, "ffd": format_ffd}
_STEPS = (5, 3, 2, 1, 0.5, 0.25)
_PER_LOBE = 6
_Files = Iterator[tuple[str, str]]


def pattern_files(
    outcome: AnyOutcome, formats: Sequence[str], step: float | None, notes: list[str]
) -> _Files:
    """Each embedded pattern is for a wave of 1 √W from 50 Ω, with the other ports matched."""
    problem, sweep = outcome.problem, len(outcome.problem.frequencies)
    require_exportable(problem, formats, step)
    assert isinstance(outcome, Outcome)
    step = step or next((s for s in _STEPS if s <= problem.lobe / _PER_LOBE), _STEPS[-1])
    theta, phi = (np.linspace(0, end, round(end / step) + 1) for end in (180, 360))
    rows = sweep * len(theta) * len(phi) * bool(_WRITERS.keys() & set(formats))
    beams, columns = outcome.columns.beams, outcome.columns.radiating

    def fits(count: int) -> bool:
        cuts = count * sweep * ("msi" in formats)
        return count * rows <= MOST_ROWS and cuts <= _MOST_PLANET_FILES

    if len(problem.ports.feeds) == 1:
        columns = beams
    if not fits(columns):
        columns = beams * fits(beams)
        notes.append(
            f"the {'embedded ' * bool(columns)}patterns are not exported, since a format may have "
            f"{MOST_ROWS:,} rows or {_MOST_PLANET_FILES:,} .msi files; use fewer frequencies or a "
            "wider step"
        )
    if columns:
        patterns = _Patterns(outcome, columns)
        sphere = cache(lambda: list(patterns.on_grid(theta, phi)))
        for suffix in dict.fromkeys(formats):
            if suffix == "msi":
                yield from patterns.planet_files()
            else:
                yield from ((f"{each.name}.{suffix}", _WRITERS[suffix](each)) for each in sphere())


def require_exportable(problem: Problem, formats: Sequence[str], step: float | None) -> None:
    if problem.cell:
        raise refuse_for_cell("a pattern over the sphere", "see pattern.csv")
    for each in formats:
        require_choice("a pattern's format", each, (*_WRITERS, "msi"))
    require_sizes("the patterns", step=step)
    if step is not None and (step < 0.05 or abs(90 / step - round(90 / step)) > 1e-6):
        raise InputError(f"the patterns' step must divide 90° and be 0.05° or more, not {step:g}")
    if not isinstance(problem.drive, Sources):
        raise InputError("these formats hold the patterns of sources, not of a plane wave")
    if not problem.knows_all_directions:
        raise InputError("these formats hold the whole sphere, which the measured patterns do not")


class _Patterns:
    """The beams, and then the ports, up to so many `columns`; at rising frequencies."""

    def __init__(self, outcome: Outcome, columns: int) -> None:
        problem, self.beams = outcome.problem, outcome.columns.beams
        if len(outcome.batches) < len(problem.frequencies):
            outcome = evaluate(problem, outcome.solver, outcome.pattern, keep=True, brief=True)
        self.outcome, ports = outcome, columns - self.beams
        self.frequencies, self.order = np.unique(problem.frequencies, return_index=True)
        self.names = ["pattern", *(f"pattern-beam{n}" for n in range(2, self.beams + 1))]
        self.names += [f"embedded-{n:0{len(str(ports))}}" for n in range(1, ports + 1)]
        assert outcome.port_values is not None
        at_ports = (part[self.order, :, :columns] for part in outcome.port_values[:2])
        incident, reflected = power_waves(*at_ports, np.array(REFERENCE_IMPEDANCE))  # type: ignore[call-arg]
        # From the solved columns to those that are written.
        self.mixing = np.tile(np.eye(columns, dtype=complex), (len(self.order), 1, 1))
        if ports:
            self.mixing[:, self.beams :, self.beams :] = np.linalg.inv(incident[..., self.beams :])
        sent, returned = ((np.abs(w @ self.mixing) ** 2).sum(1) / 2 for w in (incident, reflected))
        self.accepted, self.available = sent - returned, sent
        self.available[:, : self.beams] = outcome.beams.available_power[self.order]

    def field(self, theta: Degrees, phi: Degrees) -> Complex[np.ndarray, "frequencies n 2 columns"]:
        held = (self.outcome.batches[index] for index in self.order)
        fields = [batch.far_field(theta, phi, len(self.names))[place] for batch, place in held]
        return np.stack(fields) @ self.mixing[:, None]

    def on_grid(self, theta: Degrees, phi: Degrees) -> Iterator[WrittenPattern]:
        from scipy.integrate import simpson

        fields = self.field(*pairings(theta, phi))
        fields = fields.reshape(len(fields), len(theta), len(phi), 2, -1)
        rings = np.deg2rad(theta[theta <= (90 if self.outcome.problem.ground.has_ground else 180)])
        levels = 2 * np.pi * intensity(fields[:, : len(rings), :-1]).mean(axis=2)
        radiated = simpson(levels * np.sin(rings)[:, None], x=rings, axis=1)
        radiated[:, : self.beams] = self.outcome.beams.power.radiated[self.order]
        for n, name in enumerate(self.names):
            powers = (each[:, n] for each in (radiated, self.accepted, self.available))
            yield WrittenPattern(name, self.frequencies, theta, phi, fields[..., n], *powers)

    def planet_files(self) -> _Files:
        """The ports' cuts are those of the first beam."""
        for beam, direction in enumerate(self.outcome.pattern.mainlobes):
            theta, phi, comment = _planet_cuts(*direction)
            gains = decibels(4 * np.pi * intensity(self.field(theta, phi)) / self.accepted[:, None])
            for n in [beam, *(range(self.beams, len(self.names)) if beam == 0 else ())]:
                for number, frequency in enumerate(self.frequencies):
                    name = self.names[n] + f"-f{number + 1}" * (len(self.frequencies) > 1)
                    cuts = gains[number, :, n].reshape(2, -1)
                    yield f"{name}.msi", format_msi(name, frequency, cuts, comment)


def _planet_cuts(theta: float, phi: float) -> tuple[Degrees, Degrees, str]:
    """θ and φ round a cone through the main lobe, clockwise from above; then of the upright cut.

    An antenna that looks along z is a panel, which stands with its y axis upward.
    """
    x, y, z = unit_vectors(theta, phi)
    is_panel = abs(z) > np.sqrt(0.5)
    # About the pole y, `around` has its θ̂ along −z and its φ̂ along −x.
    pole, (ahead, left, up) = ((90, 90), (-z, -x, y)) if is_panel else ((0, 0), (x, y, z))
    tilt, bearing = np.rad2deg([np.arctan2(np.hypot(ahead, left), up), np.arctan2(left, ahead)])
    steps = np.arange(360.0)
    away = np.r_[np.full(360, tilt), 90 + steps]
    turn = np.r_[bearing - steps, np.full(360, bearing)]
    comment = (
        f"{'y' if is_panel else 'z'} is up; the horizontal cut starts at theta = {theta:.6g}, "
        f"phi = {phi:.6g} and runs clockwise; the vertical cut runs downward"
    )
    return *around(pole, away, turn), comment

"""One search as a pytree: from coordinates, through a candidate, to its values and its merit."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float

from diffmom._geometry.infinite import infinite_array_of
from diffmom._optimize.cell.evaluation import scanned_response
from diffmom._optimize.evaluation import Evaluation
from diffmom._optimize.model import LinearModel, Model, Modelled
from diffmom._optimize.objective import Objective
from diffmom._optimize.robustness import Tolerances, field_error
from diffmom._optimize.search.descent import Merit
from diffmom._optimize.search.sqp import Rows, with_jacobian
from diffmom._optimize.trial import Candidate, FarField, Phasors, Response, Trial
from diffmom._optimize.variables.controls import Steering
from diffmom._optimize.variables.variable import Parameterization
from diffmom._support.hashing import Constant
from diffmom._support.pytree import Pytree, namespace, static
from diffmom._support.types import Scalar, Tensor

_UNSOLVABLE = 3.0  # a guard's value from which a candidate's solve means nothing


class Task(Pytree):
    """Vary a candidate, and judge it.

    `fixed` is the start without its weights. It is a constant, so that the solver can see which
    of its parts never change. The last `guards` terms of the objective keep the geometry solvable.
    """

    fixed: Constant = static()
    weights: Complex[Tensor, "ports beams"]
    parameterizations: tuple[Parameterization, ...]
    model: Model
    objective: Objective
    mainlobes: Float[Tensor, "beams 2"]
    frequencies: Float[np.ndarray, " frequencies"] = static()
    as_given: Callable[[Any], Any] = static()
    errors: Tolerances | None = static(default=None)
    steering: Steering | None = None
    parts: Phasors | None = None  # of each radiator, for a search that switches them
    guards: int = static(default=0)
    separate: bool = static(default=False)  # whether the beams share no variable
    sizes: tuple[int, ...] = static(default=())

    @classmethod
    def of(
        cls,
        start: Evaluation,
        parts: Sequence[Parameterization],
        model: Model,
        objective: Objective,
        **options: Any,
    ) -> "Task":
        fixed, problem = start.candidate._replace(weights=None), start.problem
        if isinstance(model, LinearModel) and all(
            m.needs == "response" for m in objective.measures
        ):
            fixed = fixed._replace(antenna=(), parameters={}, network=None)  # one search serves all
        setting = start.pattern.mainlobes, problem.frequencies, problem.as_given, start.errors
        return cls(
            Constant(fixed),
            start.candidate.weights,
            tuple(parts),
            model,
            objective,
            *setting,
            **options,
        )

    def __post_init__(self) -> None:
        if not self.sizes:
            self._set(sizes=tuple(len(p.coordinates(self.start)) for p in self.parameterizations))

    @property
    def start(self) -> Candidate:
        return self.fixed.value._replace(weights=self.weights)

    def candidate(self, point: Float[Tensor, " n"]) -> Candidate:
        """The design at a point. Each variable takes its own run of the coordinates."""
        candidate, end = self.start, 0
        for each, size in zip(self.parameterizations, self.sizes, strict=True):
            candidate, end = each.apply(point[end : end + size], candidate), end + size
        return candidate if self.steering is None else self.steering(candidate, self.start)

    def limits(self) -> Float[np.ndarray, " n"]:
        pairs = zip(self.parameterizations, self.sizes, strict=True)
        return np.concatenate([np.broadcast_to(each.limits(), size) for each, size in pairs])

    def starts(
        self, count: int, seed: int, given: Sequence[Candidate] = (), varied: int | None = None
    ) -> np.ndarray:
        """Points to start from: the start itself, the `given` designs, then random ones.

        Only so many of the first variables are `varied`; by default all.
        """
        random, each = np.random.default_rng(seed), self.parameterizations
        points = [
            np.concatenate([part.coordinates(candidate) for part in each])
            for candidate in (self.start, *given)[:count]
        ]
        for breadth in np.linspace(0.2, 1, count - len(points)):
            drawn = [part.draw(random, self.start, breadth) for part in each[:varied]]
            point = np.concatenate([*drawn, points[0][sum(map(len, drawn)) :]])
            for _ in range(8):
                if self.guarded(self.candidate(point)) < _UNSOLVABLE:
                    break
                point = (point + points[0]) / 2
            points.append(point)
        return np.array(points)

    def guarded(self, candidate: Candidate) -> Scalar:
        """The worst value of the guards."""
        values = self._of_geometry(candidate)[len(self.objective.measures) - self.guards :]
        return namespace(values).array([-np.inf, *(each.max() for each in values)]).max()

    def __call__(self, point: Float[Tensor, " n"], sharpness: Scalar, penalty: Scalar) -> Merit:
        candidate = self.candidate(point)
        stacked = self._over_frequencies(lambda at: self._at_frequency(candidate, at))
        values = [
            own.reshape(1, -1)
            if own is not None
            else each.swapaxes(0, 1).reshape(each.shape[1], -1)
            for own, each in zip(self._of_geometry(candidate), stacked, strict=True)
        ]
        merit = self.objective.merit(values, sharpness, penalty, self.separate)
        invalid = jnp.isnan(merit.loss) | (self.guarded(candidate) > _UNSOLVABLE)
        return jax.tree.map(lambda value: jnp.where(invalid, jnp.inf, value), merit)

    def rows(self, point: Float[Tensor, " n"]) -> list[Rows]:
        """Each term's values with their Jacobian, which is taken a frequency at a time."""
        own = with_jacobian(lambda x: self._of_geometry(self.candidate(x)), point)
        stacked = self._over_frequencies(
            lambda at: with_jacobian(lambda x: self._at_frequency(self.candidate(x), at), point)
        )
        invalid = jnp.where(self.guarded(self.candidate(point)) > _UNSOLVABLE, jnp.nan, 0)
        remaining, found = iter(zip(own, stacked, strict=True)), []
        for term in self.objective.terms:
            parts = [first or second for first, second in (next(remaining) for _ in term.measures)]
            values = jnp.concatenate([part[0].ravel() for part in parts]) + invalid
            slopes = jnp.concatenate([part[1].reshape(-1, len(point)) for part in parts])
            if term.limit is None:
                found.append(Rows(values, slopes, term.weight, None))
            else:
                found.append(Rows(values - term.limit, slopes, None, term.margin))
        return found

    def _of_geometry(self, candidate: Candidate) -> list[Tensor]:
        """The values of each measure that needs no solve; None for the others."""
        if all(each.needs != "geometry" for each in self.objective.measures):
            return [None] * len(self.objective.measures)
        trial = Trial(self.as_given(candidate.antenna), candidate.ground)
        return [m.values(trial) if m.needs == "geometry" else None for m in self.objective.measures]

    def _over_frequencies(self, function: Callable[[Any], list[Any]]) -> list[Any]:
        if all(each.needs == "geometry" for each in self.objective.measures):
            return [None] * len(self.objective.measures)
        items = self.model.known, [each.counted for each in self.objective.samples]
        if len(self.frequencies) > 1:
            return self.model.over_frequencies(function, (self.frequencies, *items))
        # A frequency that is not traced lets the solver reuse its set-up.
        only = float(self.frequencies[0]), *jax.tree.map(lambda part: part[0], items)
        return jax.tree.map(lambda part: part[None], function(only))

    def _at_frequency(self, candidate: Candidate, item: Any) -> list[Tensor]:
        """The values [beams, ...] of each measure that needs a solve; None for the others."""
        (frequency, known, counted), measures = item, self.objective.measures
        if infinite_array_of(candidate.antenna):
            return self._over_scan(candidate, frequency, known)
        theta, phi = directions_of(self.objective, self.mainlobes)
        whole = self.errors is not None or self.objective.needs_embedded
        found: Modelled = self.model.at(candidate, frequency, known, (theta, phi), whole)
        error = None
        if self.errors is not None and found.unit is not None:
            variance = self.errors._variance(frequency, theta, phi)[:, None]
            error = field_error(found.unit.field, candidate.weights, variance)
        ends = np.cumsum([len(self.mainlobes), *(len(s.theta) for s in self.objective.samples)])
        antenna = self.as_given(candidate.antenna) if candidate.antenna else None

        def of_beam(beam: Any, weights: Tensor, driven: Any, error: Tensor, counted: Any) -> Any:
            far = FarField(theta, phi, driven.field, error)
            currents = found.currents and found.currents._column(beam)
            at_ports = driven.voltage, driven.current, candidate.source_impedance, found.admittance
            values = []
            for measure, own, *span in zip(measures, counted, ends, ends[1:], strict=False):
                response = Response(beam, far.at(beam), far.at(slice(*span)), own, *at_ports)
                solved = found.solution, currents, response, found.slope
                trial = Trial(antenna, candidate.ground, weights, frequency, *solved)  # type: ignore[arg-type]
                values.append(None if measure.needs == "geometry" else measure.values(trial))
            return values

        columns = np.arange(len(self.mainlobes)), candidate.weights, found.driven, error
        if len(self.mainlobes) > 1:
            return jax.vmap(of_beam, (-1, -1, -1, -1, 0))(*columns, counted)
        weights, driven, error = jax.tree.map(lambda part: part[..., 0], columns[1:])
        return jax.tree.map(
            lambda part: part[None], of_beam(0, weights, driven, error, [c[0] for c in counted])
        )

    def _over_scan(self, candidate: Candidate, frequency: Scalar, known: Any) -> list[Tensor]:
        """The same for a cell of an infinite array: one fill, and a solve for each beam."""
        at_scan = self.model.over_scan(candidate, frequency, known)
        design = self.as_given(candidate.antenna), candidate.ground

        def of_beam(item: tuple[Tensor, Tensor, Tensor]) -> list[Tensor]:
            beam, angles, weights = item
            found = at_scan(*item)
            field, voltage, current = (part[..., 0] for part in found.driven)
            at_ports = voltage, current, candidate.source_impedance, found.admittance
            response = scanned_response(beam, angles, field, *at_ports)
            trial = Trial(*design, weights, frequency, found.solution, found.currents, response)  # type: ignore[arg-type]
            measures = self.objective.measures
            return [None if m.needs == "geometry" else m.values(trial) for m in measures]

        beams = np.arange(len(self.mainlobes)), self.mainlobes, candidate.weights.T
        return jax.lax.map(jax.checkpoint(of_beam, prevent_cse=False), beams)


def directions_of(objective: Objective, mainlobes: Float[Tensor, "beams 2"]) -> tuple[Tensor, ...]:
    """θ and φ of the main lobes' centres, and then of each measure's samples."""
    join = namespace(objective, mainlobes).concatenate
    return tuple(join([mainlobes[:, n], *(each[n] for each in objective.samples)]) for n in (0, 1))

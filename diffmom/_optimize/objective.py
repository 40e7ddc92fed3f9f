"""Goals and constraints together: as one loss to follow, and as a verdict on a design."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from diffmom._optimize.evaluation import Evaluation
from diffmom._optimize.losses import smooth_maximum
from diffmom._optimize.measures.figures import Coupling
from diffmom._optimize.measures.levels import Mask, Null, require_consistent
from diffmom._optimize.measures.measure import Custom, Measure, Samples, Worst
from diffmom._optimize.measures.receiving import EnvelopeCorrelation
from diffmom._optimize.search.descent import Merit, score_of
from diffmom._support.checks import require_finite, require_sizes
from diffmom._support.errors import InputError
from diffmom._support.messages import blaming
from diffmom._support.pytree import Pytree, static
from diffmom._support.types import Scalar, Tensor

_WALL = 4.0  # a constraint's wall is this much sharper than the smooth maximum
# A penalty rises so high only where a limit is missed stage after stage. Designs are then ranked
# by their worst miss, which the sum of all misses would give up to lower the others.
_PENALTY_OF_WORST = 1000.0
_DB_PER_NEPER = 20 / np.log(10)
_LEAST_MARGIN_DB = 1e-4
_MOST_MARGIN_RISE_DB = 1.0


@dataclasses.dataclass(frozen=True)
class Goal:
    """A measure, or a function of a `Trial`, to improve. Several goals are summed by `weight`.

    Built-in measures are summed in dB. Your own are lowered. Of a list, the worst counts.
    """

    measure: Any
    weight: float = 1.0

    def __post_init__(self) -> None:
        require_sizes("Goal", weight=self.weight)


@dataclasses.dataclass(frozen=True)
class Constraint:
    """A limit, in its own unit, on a measure, a list of like measures, or a function of a `Trial`.

    Give `at_most` or `at_least`; a `Mask` or `Null` needs neither. `name` is its key in `margins`.
    """

    measure: Any
    _: dataclasses.KW_ONLY
    at_most: float | None = None
    at_least: float | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        require_finite("Constraint", at_most=self.at_most, at_least=self.at_least)
        if self.at_most is not None and self.at_least is not None:
            raise InputError("Constraint: give at_most or at_least; for a range, make two")

    @property
    def _limit(self) -> float | None:
        return self.at_most if self.at_least is None else self.at_least


class Term(Pytree):
    """A goal, with a `weight`; or a constraint, which a search aims to keep `margin` below `limit`.

    A constraint that is `held` by the bounds of a variable is only reported.
    """

    measures: tuple[Measure, ...]
    samples: tuple[Samples, ...]
    key: str = static()
    weight: Tensor = None
    limit: Tensor = None
    margin: Scalar = _LEAST_MARGIN_DB
    held: bool = static(default=False)

    @classmethod
    def of(cls, wanted: Goal | Constraint, start: Evaluation, held: bool = False) -> Term:
        is_list = isinstance(wanted.measure, list | tuple)
        given = list(wanted.measure) if is_list else [wanted.measure]
        if not given:
            raise InputError("a goal or constraint has an empty list of measures")
        measures = [_as_measure(each, wanted) for each in given]
        key = getattr(wanted, "name", None) or vars(type(given[0])).get("key") or measures[0].name
        samples = []
        for number, measure in enumerate(measures):
            with blaming(f"{key.rstrip('s')}s[{number}]" if is_list else key):
                measures[number] = measure._prepared(start)
                samples.append(measures[number]._samples(start))
                start.problem.require_directions(*samples[-1][:2])
        require_consistent([each for each in measures if isinstance(each, Mask)], start)
        term = cls(tuple(measures), tuple(samples), key, held=held)
        if isinstance(wanted, Goal):
            return term.replace(weight=float(wanted.weight))
        return term.replace(limit=_limit(measures[0], wanted))

    @property
    def measure(self) -> Measure:
        """The one that gives the term its name and unit."""
        return self.measures[0]

    def worst(self, design: Evaluation) -> tuple[Worst, ...]:
        return tuple(measure._worst(design) for measure in self.measures)

    def sampled(self, design: Evaluation) -> float:
        return max(m._sampled(design, s) for m, s in zip(self.measures, self.samples, strict=True))


def _as_measure(given: Any, wanted: Goal | Constraint) -> Measure:
    if isinstance(given, Measure) and given._bound is not None:
        return given
    if isinstance(wanted, Goal):
        return Custom.of(given)
    # A miss by a share of the limit then weighs as it does for the built-in measures.
    limit = wanted._limit
    in_decibels = getattr(given, "unit", "").startswith("dB")
    scale = 1.0 if in_decibels or not limit else _DB_PER_NEPER / abs(limit)
    return Custom.of(given, scale if wanted.at_least is None else -scale)


def _limit(measure: Measure, wanted: Constraint) -> float:
    limit = wanted._limit
    if limit is None and isinstance(measure, Mask | Null):
        return 0.0
    if limit is None or getattr(wanted, measure._bound or "measure") is None:
        raise InputError(f"a constraint on the {measure.name} needs {measure._bound or 'a limit'}")
    return measure._value(float(limit))


class Verdict(NamedTuple):
    """The true worst value of each term for a concrete design, in the terms' own dB."""

    values: tuple[float, ...]
    worst: tuple[tuple[Worst, ...], ...]
    finer: tuple[float, ...] | None  # the values on a finer mesh
    goal: float
    excesses: tuple[float, ...]  # on either mesh; 0 for a goal, or a constraint that is met

    @property
    def score(self) -> float:
        return float(score_of(self.goal, sum(self.excesses)))


class Objective(Pytree):
    """What a design is judged by. The goals come first."""

    terms: tuple[Term, ...]

    @property
    def goals(self) -> list[Term]:
        return [term for term in self.terms if term.limit is None]

    @property
    def constraints(self) -> list[Term]:
        return [term for term in self.terms if term.limit is not None]

    @property
    def measures(self) -> list[Measure]:
        return [measure for term in self.terms for measure in term.measures]

    @property
    def samples(self) -> list[Samples]:
        return [samples for term in self.terms for samples in term.samples]

    @property
    def needs_embedded(self) -> bool:
        return any(isinstance(each, Coupling | EnvelopeCorrelation) for each in self.measures)

    @property
    def unit(self) -> str:
        """That of `shown`."""
        return self.goals[0].measure.unit if len(self.goals) == 1 else "dB"

    def shown(self, goal: float) -> float:
        """A value of the goals as users know it; for several, their sum."""
        first, *others = self.goals
        return goal if others else first.measure._shown(goal / first.weight)

    def searched(self, of_weights: bool) -> Objective:
        """Without the constraints that bounds hold, or on which a search of weights cannot act."""
        return Objective(
            tuple(
                term
                for term in self.terms
                if term.limit is None
                or not (term.held or (of_weights and not term.measure._of_weights))
            )
        )

    def merit(
        self,
        values: Sequence[Float[Tensor, "#beams n"]],
        sharpness: Scalar,
        penalty: Scalar,
        separate: bool,
    ) -> Merit:
        """From each measure's values. Beams that are `separate` share no variable, so each is
        improved, and not only the worst."""
        loss = goal = violation = jnp.zeros((), values[0].dtype)
        remaining = iter(values)
        for term in self.terms:
            parts = [next(remaining) for _ in term.measures]
            own = jnp.concatenate(parts if separate else [p.reshape(1, -1) for p in parts], axis=1)
            if term.limit is None:
                loss += term.weight * smooth_maximum(own, sharpness, axis=1).mean()
                goal += term.weight * own.max()
                continue
            # A rounded exact penalty. Once it outweighs the goals, its minimum is inside the limit.
            excess, wall = own - term.limit + term.margin, _WALL * sharpness
            steep = wall * term.measure._stiffness * excess
            each, worst = jax.nn.softplus(steep), jax.nn.softplus(jax.nn.logsumexp(steep, axis=1))
            loss += penalty * jnp.where(penalty < _PENALTY_OF_WORST, each.sum(), worst.sum()) / wall
            violation += jnp.maximum(excess.max(), 0)
        return Merit(loss, score_of(goal, violation), goal, violation)

    def judge(self, design: Evaluation, finer: Evaluation | None = None) -> Verdict:
        """The true values. A limit is met if it is missed only by rounding, on both meshes."""
        worst = tuple(term.worst(design) for term in self.terms)
        values = tuple(max(each.value for each in parts) for parts in worst)
        others = None if finer is None else self.judge(finer).values
        goal, excesses = 0.0, []
        for term, value, other in zip(self.terms, values, others or values, strict=True):
            goal += 0.0 if term.weight is None else term.weight * value
            excess = 0.0 if term.limit is None else max(value, other) - term.limit
            excesses.append(float(excess) if excess > 1e-9 else 0.0)
        return Verdict(values, worst, others, goal, tuple(excesses))

    def corrected(self, design: Evaluation, verdict: Verdict, tolerance: float) -> Objective | None:
        """The objective for another search, which sees what the last one missed; None if nothing.

        Lobes that hid between the samples become samples. A limit that is missed for another
        reason, such as the mesh, gets a wider margin. Goals may err by `tolerance` dB.
        """
        terms, again = list(self.terms), False
        for number, (term, worst) in enumerate(zip(self.terms, verdict.worst, strict=True)):
            value, excess = verdict.values[number], verdict.excesses[number]
            has_lobes = any(each.peaks for each in worst)
            hidden = max(value - term.sampled(design), 0) if has_lobes else 0.0
            if term.held or not (excess or (term.limit is None and hidden > tolerance)):
                continue
            parts = zip(term.measures, term.samples, worst, strict=True)
            rise = 1.2 * max(excess - hidden, 0) + min(excess, term.margin + 0.003 + 0.03 * hidden)
            terms[number] = term.replace(
                samples=tuple(measure._with_peaks(old, new) for measure, old, new in parts),
                margin=term.margin + min(rise, _MOST_MARGIN_RISE_DB),
            )
            again = True
        return Objective(tuple(terms)) if again else None

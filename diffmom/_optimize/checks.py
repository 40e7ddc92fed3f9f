"""Reasons to doubt an optimised design: the solver's error, the band, fragility, the match."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from diffmom._analysis.lobes import find_sidelobes, highest_shoulder
from diffmom._optimize.evaluation import Evaluation
from diffmom._optimize.losses import IGNORED_DB
from diffmom._optimize.measures.figures import VSWR, Gain, GainLoss, RealizedGain
from diffmom._optimize.measures.levels import Null, Sidelobes
from diffmom._optimize.measures.measure import Measure, Worst
from diffmom._optimize.measures.receiving import TotalActiveReflection
from diffmom._optimize.objective import Objective, Term, Verdict
from diffmom._optimize.robustness import Tolerances, cancellation
from diffmom._support.errors import InputError, warn
from diffmom._support.messages import hertz

_TIGHTER = 30
_LEAST_TOLERANCE = {"double": 1e-12, "single": 1e-5}
_NOTICEABLE_DB = 0.1
_FINER_DB = 0.5
_SUPERDIRECTIVE = 4.0
_FRAGILE_DB = 3.0
_DETUNED_DB = _SHOULDER_DB = 1.0
_WIDEST_GAP = 1.25  # ratio of uneven neighbouring frequencies beyond which they are separate bands


def worded(term: Term, value: float) -> str:
    """A value of a term in its own unit."""
    return f"{term.measure._shown(value):.4g} {term.measure.unit}".rstrip()


def recheck(design: Evaluation, objective: Objective, verdict: Verdict) -> dict[str, Any] | None:
    """Solve again at a tighter tolerance, and warn if a goal or constraint moves."""
    options = design.problem.options
    tolerance = max(options["tolerance"] / _TIGHTER, _LEAST_TOLERANCE[options["precision"]])
    try:
        tight = design.checked(objective.needs_embedded, tolerance=tolerance)
    except InputError as error:
        warn(f"the result could not be checked at a tighter tolerance, since {error}")
        return None
    change = np.abs(np.subtract(verdict.values, objective.judge(tight).values)).max()
    if not change <= _NOTICEABLE_DB:
        warn(
            f"at a tolerance of {tolerance:.2g} a goal or constraint moves by {change:.2g} dB; "
            'lower solver.tolerance, or set solver.method = "dense", and run again'
        )
    method = tight.outcome.solver.method
    return {"method": method, "tolerance": tolerance, "greatest_change_db": change}


def warn_if_mesh_matters(objective: Objective, verdict: Verdict) -> None:
    """Warn of a goal that the finer mesh does not bear out."""
    for term, own, finer in zip(objective.goals, verdict.values, verdict.finer or (), strict=False):
        if finer > own + _FINER_DB:
            warn(
                f"on a finer mesh the {term.measure.name} is {worded(term, finer)}, not "
                f"{worded(term, own)}; raise solver.refinement, and run again"
            )


def frequencies_between(frequencies: np.ndarray) -> np.ndarray:
    """Some within each gap of a band; more where the gaps are few."""
    given = np.unique(frequencies)
    gaps = np.diff(given)
    is_even = len(gaps) > 1 and np.allclose(gaps, gaps[0], rtol=1e-3)
    within = is_even | (given[1:] <= _WIDEST_GAP * given[:-1])
    shares = [0.25, 0.5, 0.75] if len(gaps) < 5 else [0.5]
    return (given[:-1, None] + np.outer(gaps, shares))[within].ravel()


def between_frequencies(design: Evaluation, objective: Objective, verdict: Verdict) -> list[Any]:
    """Each term's worst value between the frequencies of a band, with a warning of any miss."""
    between = frequencies_between(design.problem.frequencies)
    if not len(between):
        return [None] * len(objective.terms)
    values = objective.judge(design.at_frequencies(between)).values
    span = f"from {hertz(between.min())} to {hertz(between.max())}"
    for each in zip(objective.terms, verdict.values, values, strict=True):
        warn_if_worse(*each, f"between the sampled frequencies, {span}", "give more frequencies")
    return list(values)


def warn_if_worse(term: Term, own: float, value: float, place: str, remedy: str) -> None:
    """Warn of a `value` that is beyond the result's `own`, or beyond its limit."""
    allowed = own + _NOTICEABLE_DB if term.limit is None else max(own, term.limit) + 0.01
    if value > allowed:
        claim = "the result's" if term.limit is None else "its limit of"
        warn(
            f"{place}, the {term.measure.name} reaches {worded(term, value)}, against {claim} "
            f"{worded(term, own if term.limit is None else term.limit)}; {remedy}, and run again"
        )


def warn_if_fragile(
    design: Evaluation, stated: Tolerances | None, judged: Sequence[tuple[Measure, Worst]] = ()
) -> None:
    """Warn of weights that cancel, and of sidelobes and `judged` nulls that errors spoil.

    The errors are those that are `stated`, or else the usual ones.
    """
    weights = design.candidate.weights
    if not design.is_linear or len(weights) < 2:
        return
    if (ratio := cancellation(design.unit(*design.pattern.mainlobes.T), weights)) > _SUPERDIRECTIVE:
        warn(
            f"the weights are superdirective: together the ports accept {ratio:.3g} times less "
            "power than one by one, so the band is narrow and small errors ruin the pattern; "
            "set optimize.max_gain_loss_db, or widen the spacing or the main lobe"
        )
    if design.errors:
        return
    likely = dataclasses.replace(design, errors=(errors := stated or Tolerances()))
    sizes = f"{errors.amplitude_db:g} dB and {errors.phase:g}°"
    sizes += f" and {max(errors.position):.3g} m" * any(errors.position)
    lobes = next((worst for each, worst in judged if isinstance(each, Sidelobes)), None)
    nulls = [(each, worst) for each, worst in judged if isinstance(each, Null)]
    for measure, (before, peaks) in [(Sidelobes(), lobes or Sidelobes()._worst(design)), *nulls]:
        after = max(
            measure.values(likely.trials(*case)(theta, phi)).max(initial=-np.inf)
            for case, (theta, phi, _) in peaks.items()
        )
        if before > IGNORED_DB and after > before + _FRAGILE_DB:
            stating, allowing = (
                ("state your own errors in [tolerance]; ", "optimize.robust = true")
                if design.problem.labels
                else ("", "robust=Tolerances(...)")
            )
            warn(
                f"the design is fragile: rms errors of {sizes} may raise the {measure.name} from "
                f"{before:z.1f} dB to {after:z.1f} dB; {stating * (stated is None)}"
                f"with {allowing}, a search allows for them"
            )


def warn_of_shoulder(design: Evaluation, measures: list[Measure]) -> None:
    """Warn of a lobe that is left out of the sidelobe level since it has merged with the beam."""
    pattern, lobe = design.pattern, design.problem.lobe
    is_wanted = any(isinstance(each, Sidelobes) for each in measures)
    if not (is_wanted and pattern.halfwidth is None and pattern.is_cut and len(pattern.angles) > 1):
        return
    for index, beam in design.cases():
        level = Sidelobes()._level(design, index, beam)
        peaks, top = find_sidelobes(level, pattern, beam, lobe)
        if (shoulder := highest_shoulder(level, pattern, top, lobe)) > peaks.highest + _SHOULDER_DB:
            warn(
                f"the main lobe has a shoulder at {shoulder:.1f} dB, which the sidelobe level "
                "leaves out, and which a small error makes a sidelobe; set "
                "pattern.mainlobe_halfwidth, and run again"
            )
            return


def warn_if_detuned(start: Evaluation, final: Evaluation, objective: Objective) -> None:
    """Warn if a match that nothing asked for has been spoilt."""
    if any(
        isinstance(each, VSWR | RealizedGain | GainLoss | TotalActiveReflection)
        for each in objective.measures
    ):
        return
    before, after = (
        max(
            RealizedGain().values(trial) - Gain().values(trial)
            for trial in (design.trials(*case)() for case in design.cases())
        )
        for design in (start, final)
    )
    if after > before + _DETUNED_DB:
        warn(
            f"the match is spoilt: the loss to mismatch has gone from {before:.1f} dB to "
            f'{after:.1f} dB; set optimize.max_vswr, or optimize.goal = "realized-gain"'
        )

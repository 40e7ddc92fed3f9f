"""Reasons to doubt an optimised design: the solver's own error, fragility, and a lost match."""

import warnings
from typing import Any

import numpy as np

from diffmom._design.aims.goals import Brief
from diffmom._studies.searching.campaign import Campaign
from diffmom._studies.searching.standing import Standing, rig_of
from diffmom._support.errors import AccuracyWarning, InputError
from diffmom._synthesis.losses import IGNORED_DB
from diffmom._synthesis.measures import Gain, GainLoss, Mismatch, RealisedGain
from diffmom._synthesis.objective import Objective
from diffmom._synthesis.robustness import cancellation
from diffmom._synthesis.task import trial_of

_TIGHTER = 30
_LEAST_TOLERANCE = {"double": 1e-12, "single": 1e-5}
_NOTICEABLE_DB = 0.1
_SUPERDIRECTIVE = 4.0
_FRAGILE_DB = 3.0
_DETUNED_DB = 1.0


def recheck(final: Standing, brief: Brief, objective: Objective) -> dict[str, Any] | None:
    """Solve again at a tighter tolerance, and warn if a goal or constraint moves."""
    problem = final.outcome.problem
    settings = problem.tables.solver
    tolerance = max(settings.tolerance / _TIGHTER, _LEAST_TOLERANCE[settings.precision])
    try:
        solver = problem.solver(tolerance=tolerance)
    except InputError as error:
        _warn(f"the result could not be checked at a tighter tolerance, since {error}")
        return None
    response = rig_of(final.outcome, brief, solver).concrete(final.candidate)
    loose, tight = (
        objective.judge(t) for t in (final.trial, final.trial._replace(response=response))
    )
    change = np.abs(
        np.subtract(loose.goals + loose.constraints, tight.goals + tight.constraints)
    ).max()
    if not change <= _NOTICEABLE_DB:
        _warn(
            f"at a tolerance of {tolerance:.2g} a goal or constraint moves by {change:.2g} dB; "
            'lower solver.tolerance, or set solver.method = "dense", and run again'
        )
    return {"method": solver.method, "tolerance": tolerance, "greatest_change_db": change}


def warn_if_fragile(standing: Standing, brief: Brief) -> None:
    """Warn of weights that cancel, and of levels that the errors of [tolerance] spoil."""
    unit, candidate = standing.unit, standing.candidate
    if unit is None or len(candidate.weights) < 2:
        return
    if (ratio := cancellation(unit, candidate.weights)) > _SUPERDIRECTIVE:
        _warn(
            f"the weights are superdirective: together the ports accept {ratio:.3g} times less "
            "power than one by one, so the band is narrow and small errors ruin the pattern; "
            "set optimize.max_gain_loss_db, or widen the spacing or the main lobe"
        )
    if brief.table.robust:
        return
    nominal, likely = trial_of(candidate, unit), trial_of(candidate, unit, brief.variance())
    errors = brief.problem.tables.tolerance
    stated = f"{errors.amplitude_db:g} dB and {errors.phase:g}°"
    stated += f" and {max(errors.position_xyz):.3g} m" * any(errors.position_xyz)
    for measure in (brief.sidelobes(nominal), *[brief.nulls(nominal)] * bool(brief.table.nulls)):
        before, after = (float(measure.values(trial).max()) for trial in (nominal, likely))
        if before > IGNORED_DB and after > before + _FRAGILE_DB:
            _warn(
                f"the design is fragile: rms errors of {stated} may raise the {measure.name} from "
                f"{before:.1f} dB to {after:.1f} dB; state your errors in [tolerance], and set "
                "optimize.robust = true to allow for them"
            )


def warn_if_detuned(campaign: Campaign, final: Standing) -> None:
    """Warn if the element has been changed in a way that spoils a match which nothing asked for."""
    watched = any(
        isinstance(each, Mismatch | RealisedGain | GainLoss) for each in campaign.objective.measures
    )
    if watched or not {"dimensions", "loads"} & set(campaign.names):
        return
    before, after = (
        (RealisedGain().values(each.trial) - Gain().values(each.trial)).max()
        for each in (campaign.start, final)
    )
    if after > before + _DETUNED_DB:
        _warn(
            f"the match is spoilt: the loss to mismatch has gone from {before:.1f} dB to "
            f'{after:.1f} dB; set optimize.max_vswr, or optimize.goal = "realized-gain"'
        )


def _warn(message: str) -> None:
    warnings.warn(message, AccuracyWarning, stacklevel=3)

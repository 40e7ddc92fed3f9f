"""From the [optimize] table to the arguments of `optimize`."""

from collections.abc import Callable, Iterator
from typing import Any

from diffmom._design.file import DesignFile
from diffmom._design.parameters import free_parameters, variables_behind
from diffmom._design.tables.network import PartTable
from diffmom._design.tables.optimize import OF_WEIGHTS, OptimizeTable, limits_of
from diffmom._geometry.pixels import Pixels
from diffmom._optimize.measures import figures, receiving
from diffmom._optimize.measures.energy import QFactor
from diffmom._optimize.measures.lengths import Size
from diffmom._optimize.measures.levels import CrossPolarization, Mask, Null, Sidelobes
from diffmom._optimize.measures.measure import Measure, goals_by_key
from diffmom._optimize.objective import Constraint, Goal
from diffmom._optimize.variables.circuit import Reactances, SourceImpedance
from diffmom._optimize.variables.dimensions import Dimensions, Parameters, usual_dimensions
from diffmom._optimize.variables.metal import Metal
from diffmom._optimize.variables.network import NetworkValues
from diffmom._optimize.variables.placement import Layout
from diffmom._optimize.variables.positions import Positions
from diffmom._optimize.variables.rotations import Rotations
from diffmom._optimize.variables.spacings import Spacings
from diffmom._optimize.variables.thinning import Thinning
from diffmom._optimize.variables.variable import Variable
from diffmom._optimize.variables.weights import Weights
from diffmom._support.errors import InputError

_OF_LAYOUT = ("spacing", "positions")
_OF_METAL = (
    "dimensions",
    *_OF_LAYOUT,
    "rotations",
    "loads",
    "source-impedance",
    "network",
    "metal",
)
_OF_PIXELS = ("min_feature", "mirror", "keep_metal", "keep_empty")
# The variables without which a key, or a goal, could not act.
_NEEDS = {
    "subarrays": OF_WEIGHTS,
    "start": OF_WEIGHTS,
    "phase_bits": ("phase", "excitation"),
    "attenuator_bits": ("amplitude", "excitation"),
    "amplitude_range_db": ("amplitude", "excitation"),
    "symmetric": _OF_LAYOUT,
    "min_spacing": _OF_LAYOUT,
    "max_spacing": _OF_LAYOUT,
    "aperture": _OF_LAYOUT,
    "max_move": ("positions",),
    "rotation_axes": ("rotations",),
    "dimensions": ("dimensions",),
    "bounds": ("dimensions", "network"),
    "max_size": ("dimensions",),
    "size": ("dimensions",),
    "reactance": ("loads",),
    "active_count": ("thinning",),
    "source_resistance": ("source-impedance",),
    "source_reactance": ("source-impedance",),
    "max_coupling_db": _OF_METAL,
    "coupling": _OF_METAL,
    "max_envelope_correlation": _OF_METAL,
    "envelope-correlation": _OF_METAL,
    **dict.fromkeys(_OF_PIXELS, ("metal",)),
}
# For a lone element, what does the job of a key of the array.
_OF_ONE_ELEMENT = {
    "aperture": 'max_size, such as {x = "2.4 m"} for a boom',
    "min_spacing": "bounds.spacings",
    "max_spacing": "bounds.spacings",
}
_LIMITS: dict[str, Callable[[OptimizeTable], Measure]] = {
    "max_sidelobe_db": lambda _: Sidelobes(),
    "min_gain_dbi": lambda _: figures.Gain(),
    "max_gain_loss_db": lambda _: figures.GainLoss(),
    "max_vswr": lambda _: figures.VSWR(),
    "max_cross_polarization_db": lambda table: CrossPolarization(table.polarization),
    "min_front_to_back_db": lambda _: figures.FrontToBack(),
    "max_coupling_db": lambda _: figures.Coupling(),
    "max_axial_ratio_db": lambda table: _axial_ratio(table),
    "max_pointing_error": lambda _: figures.PointingError(),
    "max_total_active_reflection_db": lambda _: receiving.TotalActiveReflection(),
    "max_envelope_correlation": lambda _: receiving.EnvelopeCorrelation(),
    "max_noise_temperature": lambda _: receiving.NoiseTemperature(),
    "min_g_over_t_db": lambda _: receiving.GOverT(),
    "max_q": lambda _: QFactor(),
    "max_size.x": lambda _: Size("x"),
    "max_size.y": lambda _: Size("y"),
    "max_size.z": lambda _: Size("z"),
}


def variable_names(design: DesignFile) -> tuple[str, ...]:
    """By default a network's parts, pixels, one element's dimensions, variables, or the weights."""
    table, problem, deck = design.tables.optimize, design.problems[0], design.deck
    if not table.variables and problem.network and problem.network._values(chosen=True):
        return ("network",)
    if not table.variables and any(isinstance(each.element, Pixels) for each in problem.antenna):
        return ("metal",)
    is_lone = len(problem.positions) == 1
    has_variables = design.tables.variables or (is_lone and deck is not None and deck.tunable)
    by_shape = has_variables or problem.cell or (is_lone and len(problem.ports.feeds) <= 1)
    return tuple(dict.fromkeys(table.variables or ["dimensions" if by_shape else "excitation"]))


def is_plain_deck(design: DesignFile) -> bool:
    """Whether a deck's dimensions are to vary, and none of its own SY variables stands for one."""
    table, deck = design.tables.optimize, design.deck
    if deck is None or design.tables.variables or "dimensions" not in variable_names(design):
        return False
    named = {name.lower() for name in (*(table.dimensions or ()), *table.bounds)}
    if named & deck.element.variables.keys() or design.document["element"].get("parametrize"):
        return False
    return not (deck.tunable and usual_dimensions(design.problems[0], 0))


def arguments_of(design: DesignFile) -> dict[str, Any]:
    """The variables, goals, constraints and trade-off."""
    table, problem, names = design.tables.optimize, design.problems[0], variable_names(design)
    problem.sources  # noqa: B018  (refuses a plane wave)
    several = len(problem.ports.feeds) > 1 and names not in (("network",), ("metal",))
    usual = "match" if problem.cell else "sidelobe" if several else "realized-gain"
    goals = table.goal or {"mask" if table.masks else usual: 1}
    limits, stepped = limits_of(table), limits_of(table.trade_off) if table.trade_off else {}
    variables = list(_variables(design, names))
    # Named variables may move the elements, so that the limits of a layout apply.
    moved = any(isinstance(each, Parameters) for each in variables)
    moved = moved and len(problem.antenna[0].positions) > 1 and not problem.cell
    _refuse_idle_keys(design, names, {*goals, *limits, *stepped}, moved)
    constraints = [
        Constraint(_measure(goal, table), name=key)
        for goal, key in (("mask", "masks"), ("nulls", "nulls"))
        if getattr(table, key) and goal not in goals
    ]
    constraints += [_constraint(key, v, table) for key, v in limits.items() if key not in stepped]
    if not set(names) & set(_OF_LAYOUT) and moved:
        constraints += [limit for limit, _ in Layout(**_layout_keys(table))._constraints(problem)]
    return {
        "variables": variables,
        "goals": [Goal(_measure(name, table), weight) for name, weight in goals.items()],
        "constraints": constraints,
        "trade_off": [_constraint(k, v, table) for k, values in stepped.items() for v in values],
    }


def _refuse_idle_keys(
    design: DesignFile, names: tuple[str, ...], wanted: set[str], moved: bool
) -> None:
    """`wanted` are the goals and the limits. With `moved`, named variables may move elements."""
    table, problem = design.tables.optimize, design.problems[0]
    given = {key for key, value in table if value != OptimizeTable.model_fields[key].default}
    for key in sorted(given | {each.partition(".")[0] for each in wanted}):
        label = f"optimize.{key}" if key in OptimizeTable.model_fields else f'the goal "{key}"'
        if key in _OF_ONE_ELEMENT and len(problem.antenna[0].positions) == 1 and not problem.cell:
            raise InputError(
                f"{label} is about the positions of an [array], and here is one element; for its "
                f"own size use optimize.{_OF_ONE_ELEMENT[key]}"
            )
        is_limit_of_moves = moved and key in _OF_ONE_ELEMENT
        if key in _NEEDS and not (set(_NEEDS[key]) & set(names) or is_limit_of_moves):
            choices = " or ".join(f'"{name}"' for name in _NEEDS[key])
            raise InputError(
                f"{label} has no effect on the variables {list(names)}; add {choices} to "
                "optimize.variables, or remove it"
            )
    words = "match", "vswr", "gain", "coupling", "reflection", "correlation"
    of_match = any(word in each for each in wanted for word in words)
    if names == ("source-impedance",) and problem.sources.kind == "voltage" and not of_match:
        raise InputError(
            'under a voltage drive "source-impedance" does not change the pattern; set '
            'optimize.goal = "match", or excitation.drive = "wave"'
        )
    polarised = {
        "cross-polarization",
        "axial-ratio",
        "max_cross_polarization_db",
        "max_axial_ratio_db",
    }
    for key, is_used, remedy in (
        ("polarization", wanted & polarised, "max_cross_polarization_db or max_axial_ratio_db"),
        ("attenuator_step_db", table.attenuator_bits, "attenuator_bits"),
    ):
        if key in given and not is_used:
            raise InputError(f"optimize.{key} has no effect without optimize.{remedy}")


def _layout_keys(table: OptimizeTable) -> dict[str, Any]:
    return {k: getattr(table, k) for k in ("min_spacing", "max_spacing", "aperture", "symmetric")}


def _variables(design: DesignFile, names: tuple[str, ...]) -> Iterator[Variable]:
    table, antenna = design.tables.optimize, design.problems[0].antenna
    phase, amplitude = (bool({"excitation", part} & set(names)) for part in ("phase", "amplitude"))
    if phase or amplitude:
        groups: Any = table.subarrays
        yield Weights(
            phase=phase,
            amplitude=amplitude,
            amplitude_range_db=table.amplitude_range_db if amplitude else None,
            subarrays=[[n - 1 for n in g] for g in groups] if isinstance(groups, tuple) else groups,
            phase_bits=table.phase_bits if phase else None,
            attenuator_bits=table.attenuator_bits if amplitude else None,
            attenuator_step_db=table.attenuator_step_db,
            start=table.start,
        )
    tuned = _network_variables(design) if "network" in names else set()
    for name in names:
        if name == "spacing":
            yield Spacings(**_layout_keys(table))
        elif name == "positions":
            yield Positions(**_layout_keys(table), max_move=table.max_move)
        elif name == "rotations":
            yield Rotations(table.rotation_axes)
        elif name == "thinning":
            yield Thinning(table.active_count or 0)
        elif name == "metal":
            yield Metal(**{key: getattr(table, key) for key in _OF_PIXELS})
        elif name == "source-impedance":
            yield SourceImpedance(table.source_resistance, table.source_reactance)  # type: ignore[arg-type]
        elif name == "dimensions":
            yield from _dimensions(design, tuned)
        elif name == "network":
            yield from _network_values(design, tuned, "dimensions" in names)
        elif name == "loads":  # of every array that is parasitic or loaded, or else of the first
            meshes = design.problems[0].meshes
            loaded = [n for n, array in enumerate(antenna) if array.loads or not array.driven]
            for group in [n for n in loaded if meshes[n][1].ports] or loaded[:1] or [0]:
                yield Reactances(*table.reactance, group=group)


def _dimensions(design: DesignFile, tuned: set[str]) -> Iterator[Variable]:
    """The design's own variables, and the element's keys that are named beside them.

    The network's variables that are `tuned` join the former.
    """
    table, own = design.tables.optimize, {name.lower() for name in design.tables.variables}
    shaping = variables_behind(design, list(design.tables.groups().values()), ("element", "array"))
    own = own if shaping or not variables_behind(design, [design.tables], ["network"]) else set()
    given = {k: ends for k, ends in table.bounds.items() if k.lower() not in tuned - shaping}
    named = list(table.dimensions or given)
    chosen = [name for name in dict.fromkeys([*named, *given]) if name.lower() in own]
    if chosen or tuned or (own and not named):
        usual = bool(own) and not (named or chosen)
        yield free_parameters(design, [*chosen, *sorted(tuned)], table.bounds, usual)
    others = [name for name in named if name not in chosen]
    bounds = {name: ends for name, ends in given.items() if name not in chosen}
    if others or bounds or not own:
        yield Dimensions(others or None, bounds)


def _varied(design: DesignFile) -> Iterator[tuple[int, PartTable, str]]:
    """Each value of the network that is to vary: its part's number and table, and its key."""
    table, network = design.tables.network, design.problems[0].network
    if table is None or network is None:
        raise InputError('optimize.variables: "network" needs a [network]; add one')
    for number, (own, part) in enumerate(zip(table.parts or (), network.parts, strict=False)):
        usual = [key for key in part._chosen if getattr(own, key) is not None]
        for key in dict.fromkeys([*(usual if own.vary is None else own.vary), *own.bounds]):
            yield number, own, key


def _network_variables(design: DesignFile) -> set[str]:
    """Those that such values are written in, and any other of the network's that has bounds."""
    bounded = {name.lower() for name in design.tables.optimize.bounds}
    found = bounded & variables_behind(design, [design.tables], ["network"])
    return found.union(*(variables_behind(design, [own], [key]) for _, own, key in _varied(design)))


def _network_values(design: DesignFile, tuned: set[str], is_joined: bool) -> Iterator[Variable]:
    """If the variables that are `tuned` are not joined to the dimensions', they come too."""
    names, bounds, ranges = [], dict[str, Any](), design.tables.optimize.bounds
    for number, own, key in _varied(design):
        if not variables_behind(design, [own], [key]):
            names.append(name := f"parts[{number}].{key}")
            bounds |= {name: own.bounds[key]} if key in own.bounds else {}
        elif key in own.bounds:
            raise InputError(
                f"network.parts[{number}].bounds: its {key} follows variables; give their ranges, "
                "in optimize.bounds"
            )
    for name in (name for name in ranges if name.lower() not in tuned and not is_joined):
        raise InputError(
            f"optimize.bounds.{name[:60]}: the network uses no such variable; a part's own values "
            "take their ranges from its key bounds"
        )
    if tuned and not is_joined:
        yield free_parameters(design, sorted(tuned), ranges, usual=False)
    if names:
        yield NetworkValues(names, bounds)
    elif not tuned:
        raise InputError("optimize: the network has no value to vary; a part's vary names them")


def _axial_ratio(table: OptimizeTable) -> Measure:
    return figures.AxialRatio(
        table.polarization if table.polarization in ("rhcp", "lhcp") else None
    )


def _measure(goal: str, table: OptimizeTable) -> Any:
    if goal in ("mask", "nulls"):
        kind: Any = Mask if goal == "mask" else Null
        tables = table.masks if goal == "mask" else table.nulls
        return [kind(**dict(each) | {"beam": each.beam and each.beam - 1}) for each in tables]
    if goal == "cross-polarization":
        return CrossPolarization(table.polarization)
    return _axial_ratio(table) if goal == "axial-ratio" else goals_by_key()[goal]()


def _constraint(key: str, limit: float, table: OptimizeTable) -> Constraint:
    bound = "at_most" if key.startswith("max") else "at_least"
    return Constraint(_LIMITS[key](table), **{bound: float(limit)}, name=key)

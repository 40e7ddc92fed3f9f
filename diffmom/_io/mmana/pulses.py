"""Where MMANA puts its current pulses, since sources and loads are placed by counting them.

A pulse lies on each joint between two segments. At a junction, every wire but the first has a pulse
on its end, and so has every wire that stands on the ground. The rules that cut a wire into segments
are those of the original MMANA.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from diffmom._geometry.wire_joins import weld
from diffmom._io.mmana.model import MmanaModel, Pulse, Remarks, Segmentation, Wire

_MAX_SEGMENTS = 200_000
_JOINED = 2e-6  # wavelengths
_STRETCH = 0.85  # a few segments may be longer than is asked for by the inverse of this


class Rod(NamedTuple):
    """A wire of metal. Places on it are in metres from its start."""

    number: int  # in the file, from 1
    wire: Wire
    ends: Float[np.ndarray, "2 3"]
    nodes: Int[np.ndarray, " 2"]  # ends that are joined have one number
    is_grounded: Bool[np.ndarray, " 2"]
    steps: Float[np.ndarray, " tubes+1"]  # where its tubes begin and end
    radii: list[float]
    joints: Float[np.ndarray, " segments+1"]
    pulses: range  # the joints that have one


class Place(NamedTuple):
    """A pulse: an index of the rods, and one of that rod's joints."""

    rod: int
    joint: int


def build_rods(
    model: MmanaModel, shift: np.ndarray, wavelength: float, remarks: Remarks
) -> list[Rod]:
    """The wires that conduct, moved by `shift`."""
    wires = {number: wire for number, wire in enumerate(model.wires, 1) if wire.radius}
    if not wires:
        raise remarks.error(model.wires[0].line, "every wire has a radius of 0, so none conducts")
    points = np.array([wire[:2] for wire in wires.values()]).reshape(-1, 3) + shift
    nodes = weld(points, np.full(len(points), _JOINED * wavelength))
    _, first, nodes = np.unique(nodes, return_index=True, return_inverse=True)
    points = points[first[nodes]]
    is_grounded = (np.abs(points[:, 2]) < _JOINED * wavelength) & bool(model.setting.ground)
    points[is_grounded, 2] = 0
    has_pulse = (is_grounded | (first[nodes] < np.arange(len(nodes)))).reshape(-1, 2)
    rods, total = [], 0
    for index, (number, wire) in enumerate(wires.items()):
        pair = slice(2 * index, 2 * index + 2)
        length = math.dist(*points[pair])
        if not 0 < length < 500 * wavelength:
            raise remarks.error(
                wire.line,
                f"the wire is {length / wavelength:.3g} wavelengths long; check its ends, which "
                "are in metres, and the frequency",
            )
        steps, radii = _tubes(model, wire, length, remarks)
        try:
            lengths = _segments(model, wire, np.diff(steps) / wavelength, _MAX_SEGMENTS - total)
        except OverflowError:
            raise remarks.error(
                wire.line, f"MMANA would need over {_MAX_SEGMENTS:,} segments; check DM1, DM2, SC"
            ) from None
        total += len(lengths)
        joints = np.append(0, np.cumsum(lengths))
        joints = length * (joints / joints[-1])  # the last is exactly the length
        pulses = range(1 - has_pulse[index, 0], len(lengths) + has_pulse[index, 1])
        ends = points[pair], nodes[pair], is_grounded[pair]
        rods.append(Rod(number, wire, *ends, steps, radii, joints, pulses))
    return rods


def locate(pulse: Pulse, rods: list[Rod], remarks: Remarks) -> Place:
    """The joint that a name such as w1c stands for."""
    before = np.cumsum([0, *(len(rod.pulses) for rod in rods)])
    count = pulse.offset - 1
    if pulse.wire:
        index = next((n for n, rod in enumerate(rods) if rod.number == pulse.wire), None)
        if index is None:
            raise remarks.error(pulse.line, f"{pulse.text}: there is no such wire of metal")
        rod = rods[index]
        joint = {
            "b": rod.pulses.start + pulse.offset,
            "c": (len(rod.joints) - 1) // 2 + pulse.offset,
            "e": rod.pulses.stop - 1 - pulse.offset,
        }[pulse.anchor]
        count = before[index] + joint - rod.pulses.start
    if not 0 <= count < before[-1]:
        raise remarks.error(pulse.line, f"{pulse.text}: this lies beyond the model's pulses")
    index = int(np.searchsorted(before, count, side="right")) - 1
    rod = rods[index]
    joint = rod.pulses[count - before[index]]
    is_off_centre = pulse.anchor == "c" and not math.isclose(2 * rod.joints[joint], rod.joints[-1])
    passed = [rod] if rod.number == pulse.wire else rods
    if (pulse.offset or is_off_centre) and any(each.wire.segments <= 0 for each in passed):
        remarks.warn(
            pulse.line,
            f"{pulse.text} depends on MMANA's automatic segments, and is taken to be "
            f"{rod.joints[joint]:.4g} m from the start of wire {rod.number}; check that it is",
        )
    return Place(index, joint)


def _tubes(
    model: MmanaModel, wire: Wire, length: float, remarks: Remarks
) -> tuple[np.ndarray, list[float]]:
    if wire.radius > 0:
        return np.array([0, length]), [wire.radius]
    if wire.radius not in model.tapers:
        raise remarks.error(
            wire.line, f"a radius of {wire.radius:g} names a taper, but the $$$ section lacks it"
        )
    taper = model.tapers[wire.radius]
    sizes, radii = (list(each) for each in zip(*taper.tubes, strict=True))
    # From the middle, the first length is that of the whole tube, and the others are each side's.
    reach = np.cumsum(sizes[:-1]) - (sizes[0] / 2 if taper.from_middle else 0)
    reach = reach[reach < (1 - 1e-6) * length / (1 + taper.from_middle)]
    radii = radii[: len(reach) + 1]
    if taper.from_middle:
        reach, radii = length / 2 + np.append(-reach[::-1], reach), radii[:0:-1] + radii
    return np.concatenate([[0], reach, [length]]), radii


def _segments(model: MmanaModel, wire: Wire, tubes: np.ndarray, limit: int) -> list[float]:
    """The lengths of a wire's segments, from those of its tubes, in wavelengths."""
    rule = model.segmentation._replace(
        **dict(zip(("fine", "coarse"), wire.densities, strict=False))  # type: ignore[arg-type]
    )
    steps = math.log(max(rule.fine / rule.coarse, 1), rule.growth) + rule.shortest
    most = tubes.sum() * max(rule.coarse, min(rule.fine, 1e4)) if wire.segments <= 0 else 0
    if max(most / 20, len(tubes) * max(steps, wire.segments), rule.fine / 10) > limit:
        raise OverflowError
    everywhere = wire.segments == -1 and not (
        wire.radius < 0 and model.tapers[wire.radius].even_inside
    )
    lengths: list[float] = []
    for index, length in enumerate(tubes.tolist()):
        at_start = everywhere or (index == 0 and wire.segments in (-1, -2))
        at_stop = everywhere or (index == len(tubes) - 1 and wire.segments in (-1, -3))
        if wire.segments > 0:
            count = wire.segments + wire.segments % 2  # MMANA-GAL makes it even
            lengths += [length / count] * count
        elif at_start or at_stop:
            lengths += _graded(length, rule, at_start and at_stop)[:: 1 if at_start else -1]
        else:
            lengths += _even(length, rule.coarse)
    return lengths


def _even(length: float, density: float) -> list[float]:
    count = max(int(length * density) // 2 * 2, 2)
    count += 2 * (count <= 4 and _STRETCH * length * density > count)
    return [length / count] * count


def _graded(length: float, rule: Segmentation, at_both: bool) -> list[float]:
    """Segments that grow from one end or both. On a short wire they stop growing sooner."""
    density = rule.coarse
    while density < rule.fine:
        powers = math.ceil(math.log(rule.fine / density, rule.growth) - 1e-9)
        end = [1 / rule.fine] * (rule.shortest - 1)
        end += [rule.growth**power / rule.fine for power in range(powers)]
        rest = length - (1 + at_both) * sum(end)
        if at_both and rest * density >= 2:
            return end + _even(rest, density) + end[::-1]
        if not at_both and (count := int(rest * density)) > 0:
            count += _STRETCH * rest * rule.coarse > count
            return end + [rest / count] * count
        density *= 2 if at_both else 1.25
    return _even(length, rule.fine)

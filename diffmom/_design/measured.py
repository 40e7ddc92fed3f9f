"""From the tables of a design to its measured array."""

import numpy as np

from diffmom._design.tables.arrays import as_array
from diffmom._design.tables.measured import MeasuredTable
from diffmom._design.tables.quantities import Context
from diffmom._design.tables.schema import Tables
from diffmom._geometry.array import Array
from diffmom._io.measured import load_measured
from diffmom._solver.measured import refuse
from diffmom._support.messages import blaming


def measured_array(tables: Tables, context: Context) -> Array | None:
    """None if the design is a model. [array] says only where the elements stand."""
    if not any(isinstance(group.element, MeasuredTable) for group in tables.groups().values()):
        return None
    element, layout = tables.element, tables.array
    for key, is_given in {
        "[[group]]": tables.group,
        "[[dielectric]]": tables.dielectric,
        "[near_field]": tables.near_field,
        'excitation.drive = "plane-wave"': tables.excitation.drive == "plane-wave",  # type: ignore[attr-defined]
        'array.type = "infinite"': layout.type == "infinite",
        "array.rotation": layout.rotation,
        "array.load": layout.load,
        "array.driven = false": not layout.driven,
    }.items():
        if is_given:
            refuse(key)
    assert isinstance(element, MeasuredTable)
    positions = None
    if layout.model_fields_set - {"type"}:
        with blaming("array"):
            positions = layout.layout(context) + as_array(layout.offset)
    keys = {key: value for key, value in element if key != "type"}
    with blaming("element"):
        array, notes = load_measured(**keys, positions=positions, wanted=np.array(tables.frequency))
    context.notes += notes
    has_ground = tables.ground.build().has_ground
    if not array.element.measurement.data.patterns.is_whole(has_ground):  # type: ignore[attr-defined]
        context.notes.append(
            "the patterns miss some directions, so efficiency and directivity are unknown, and the "
            "peak is the highest within them"
        )
    if has_ground:
        context.notes.append(
            "the ground is already in the measured patterns, so [ground] says only that nothing "
            "is radiated below the horizon"
        )
    return array

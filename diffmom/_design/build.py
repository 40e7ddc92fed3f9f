"""From the tables of a design to the problem that they describe."""

from typing import Any

import numpy as np

from diffmom._analysis.cell.checks import refuse_for_cell, require_above, require_cell_outputs
from diffmom._analysis.excitation import Illumination, Sources
from diffmom._analysis.feeding import input_layout, review_network
from diffmom._analysis.pattern import Directions
from diffmom._analysis.ports import PortLayout, find_ports
from diffmom._analysis.problem import Labels, Outputs, Problem, element_mesh
from diffmom._circuits.network import Network
from diffmom._design.measured import measured_array
from diffmom._design.tables.arrays import GridTable, ListedTable
from diffmom._design.tables.elements import NecTable
from diffmom._design.tables.excitation import DrivenPorts
from diffmom._design.tables.network import touchstone_of
from diffmom._design.tables.quantities import Context, as_tuple
from diffmom._design.tables.schema import Group, Tables
from diffmom._environment.base import Environment
from diffmom._geometry.array import Array
from diffmom._geometry.infinite import InfiniteArray, infinite_array_of
from diffmom._geometry.mesh import Mesh
from diffmom._io.nec import Run
from diffmom._studies.showing.overlay import shared_frequencies
from diffmom._studies.showing.pattern_files import require_exportable
from diffmom._support.errors import InputError
from diffmom._support.messages import blaming


def build_problem(tables: Tables, context: Context, own_ground: bool) -> Problem:
    """`own_ground` is False if the ground is that of a deck."""
    run, groups, frequencies = None, tables.groups(), np.array(tables.frequency)
    with blaming("ground"):
        ground = tables.ground.build()
    if isinstance(tables.element, NecTable):
        run, moved = tables.element.run(context), "array" in tables.model_fields_set
        ground = run._checked_ground(ground if own_ground else None, moved=moved)
    if measured := measured_array(tables, context):
        built = [(measured, element_mesh(measured.element, ground, frequencies.max())[1])]
    else:
        built = [_build_group(*each, ground, frequencies.max(), context) for each in groups.items()]
    arrays, meshes = zip(*built, strict=True)
    ports = _driven_ports(list(groups.values()), arrays, meshes, context)
    network = None
    if tables.network:
        with blaming("network"):
            network = tables.network.build(context)
            review_network(network, frequencies, tables.receiver is not None)
            ports = _inputs(ports, network, tables.centre_frequency)
    with blaming("excitation"):
        drive = _build_drive(tables, run, ports, context)
        if isinstance(drive, Illumination) and ground.has_ground:
            _require_above(drive)

    if cell := infinite_array_of(arrays):
        arrays = _scanned(tables, arrays, drive)
    origin = np.zeros(3)
    if tables.solver.precision == "single" and ground.is_uniform() and not (measured or cell):
        positions = np.concatenate([array.positions for array in arrays])
        origin = (positions.min(axis=0) + positions.max(axis=0)) / 2 * [1, 1, not ground.has_ground]
    scan = tables.scan
    if scan and cell and "theta" not in scan.model_fields_set:
        raise InputError("scan.theta: missing; give the angles from broadside")
    is_phased = isinstance(drive, Sources) and drive.taper is None and drive.weights.imag.any()
    problem = Problem(
        tuple(array.replace(positions=array.positions - origin) for array in arrays),
        frequencies,
        ground,
        drive,
        tables.pattern.build(),
        dict(tables.solver),
        Outputs(
            tables.output.network,
            Directions(np.array(scan.theta), np.array(scan.phi)) if scan else None,
            tables.near_field.build() if tables.near_field else None,
            run.patterns if run else (),
            tables.optimize.max_vswr,
            as_tuple(tables.output.patterns or ()),
            tables.output.pattern_step,
        ),
        origin,
        broadside=tables.array.type != "listed" and len(arrays[0].positions) > 1 and not is_phased,
        labels=Labels(
            tuple(group.element.type for group in groups.values()),
            tables.ground.worded(),
            tables.ground.model_dump(exclude_none=True),
        ),
    )
    with blaming("receiver"):
        receiver = tables.receiver.build(tables.frequency, context) if tables.receiver else None
    if cell:
        require_cell_outputs(problem.replace(receiver=receiver))
    with blaming("receiver"):
        problem = problem.in_system(network, receiver)
    if tables.output.compare:
        with blaming("output.compare"):
            shared_frequencies(problem, file := touchstone_of(tables.output.compare, context))
            if tables.output.network is False:
                raise InputError("it needs the S matrix, which output.network = false leaves out")
        problem = problem.replace(outputs=problem.outputs._replace(network=True, compare=file))
    if problem.outputs.patterns:
        with blaming("output.patterns"):
            require_exportable(problem, problem.outputs.patterns, problem.outputs.pattern_step)
    return problem


def _scanned(tables: Tables, arrays: tuple[Array, ...], drive: Sources | Illumination) -> Any:
    """The arrays of a cell, scanned to the first beam."""
    named = getattr(tables.excitation, "taper", "uniform")
    if isinstance(named, str) and named != "uniform":
        raise refuse_for_cell(f"excitation.taper: a {named} taper", "all its cells are fed alike")
    if not isinstance(drive, Sources) or (beam := drive.steer[0]) is None:
        return arrays
    require_above("excitation.steer", beam[0])
    return tuple(a.replace(scan=beam) if isinstance(a, InfiniteArray) else a for a in arrays)


def _build_group(
    prefix: str, group: Group, ground: Environment, frequency: float, context: Context
) -> tuple[Array, Mesh]:
    with blaming(f"{prefix}element"):
        element = group.element.build(context)
    with blaming(getattr(group.element, "file", None) or f"{prefix}element"):
        mesh = element_mesh(element, ground, frequency)[1]
    with blaming(f"{prefix}array"):
        return group.array.build(element, len(mesh.ports), context), mesh


def _driven_ports(
    groups: list[Group], arrays: tuple[Array, ...], meshes: tuple[Mesh, ...], context: Context
) -> DrivenPorts:
    layout: PortLayout = find_ports(arrays, meshes)
    sources, is_current, driven = [np.zeros(0, complex)], [np.zeros(0, bool)], []
    for group, array, mesh in zip(groups, arrays, meshes, strict=True):
        if array.driven and mesh.ports:
            run = group.element.run(context) if isinstance(group.element, NecTable) else None
            count = len(array.positions) * len(mesh.ports)
            sources.append(np.resize(run.sources if run else 1, count))
            is_current.append(np.resize(run.is_current if run else False, count))
            driven.append(group.array)
    shape: tuple[int, ...] = (layout.radiators.max(initial=-1) + 1,)
    if (
        len(driven) == 1
        and isinstance(driven[0], GridTable)
        and np.prod(driven[0].count) == shape[0]
    ):
        shape = driven[0].count
    is_ordered = len(driven) == 1 and not isinstance(driven[0], ListedTable)
    files = [table.positions for table in driven if isinstance(table, ListedTable)]
    names = tuple(name for file in files for name in context.names.get(file, ()))
    given = np.concatenate(sources), np.concatenate(is_current)
    return DrivenPorts(layout, shape, *given, is_ordered, names)


def _inputs(ports: DrivenPorts, network: Network, frequency: float) -> DrivenPorts:
    """They keep the ports' grid, names and sources only if they stand for them one by one."""
    layout = input_layout(ports.layout, network, frequency)
    if len(layout.feeds) == len(ports.sources):
        return ports._replace(layout=layout)
    ones = np.ones(len(layout.feeds))
    is_line = ports.is_ordered and len(ports.shape) == 1
    return DrivenPorts(layout, ones.shape, ones + 0j, ones == 0, is_line, ())


def _build_drive(
    tables: Tables, run: Run | None, ports: DrivenPorts, context: Context
) -> Sources | Illumination:
    if run and run.waves and "excitation" not in tables.model_fields_set:
        waves = np.array(run.waves, complex)
        return Illumination(waves[:, :2].real, waves[:, 2:])
    return tables.excitation.build(ports, tables.centre_frequency, context)


def _require_above(waves: Illumination) -> None:
    for theta in waves.arrivals[:, 0]:
        if np.cos(np.deg2rad(theta)) < -1e-9:
            raise InputError(
                f"a wave that arrives from theta = {theta:g} comes through the ground; "
                "give an arrival with theta from 0 to 90"
            )

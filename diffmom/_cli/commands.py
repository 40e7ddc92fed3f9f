"""The commands and their flags."""

import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from diffmom import __version__
from diffmom._cli.examples import bundled, example_text, listing
from diffmom._cli.running import Request, run
from diffmom._support.errors import InputError

#: The help of each command, and its page of the manual. A \b keeps a paragraph's lines.
_STUDIES = {
    "solve": (
        """Find the currents, the port network and the patterns.

        \b
        diffmom solve model.nec --set array.count=4 --set 'array.spacing=0.7 lambda'
        diffmom solve design.toml --set ground.type=pec --set solver.method=reduced
        """,
        "nec.md",
    ),
    "optimize": (
        """Improve the design, and report it before and after.

        By default it lowers an array's sidelobes by its weights, and raises a lone antenna's
        realised gain by its dimensions, which in a deck are its SY variables. Keys of [optimize]:

        \b
        variables  excitation, phase, amplitude, spacing, positions, rotations,
                   dimensions, metal, loads, network, thinning, source-impedance
        goal       sidelobe, gain, realized-gain, match, mask, nulls,
                   cross-polarization, front-to-back, coupling, axial-ratio,
                   pointing-error, size, q, total-active-reflection,
                   envelope-correlation, noise-temperature, g-over-t
        limits     max_vswr, max_sidelobe_db, min_gain_dbi, max_size, ...
        effort     starts, steps, optimizer (auto, lbfgs, sqp or adam), seed

        \b
        diffmom optimize yagi.nec --set optimize.max_vswr=1.5
        """,
        "optimisation.md",
    ),
    "sensitivity": (
        """Find gradients, and analyse tolerances.

        \b
        diffmom sensitivity design.toml --set tolerance.phase=2 --set 'tolerance.position=1 mm'
        """,
        "optimisation.md",
    ),
    "converge": ("Refine the mesh, and report how far the results move.", "method.md"),
    "modes": (
        """Find characteristic modes, and track them over frequency.

        The metal needs no feed. With one, each mode's share of its power is given too.

        \b
        diffmom modes chassis.toml --set modes.count=8
        """,
        "modes.md",
    ),
}

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_File = Annotated[Path, typer.Argument(metavar="FILE", help="A TOML design, a NEC deck or a .maa.")]
_Output = Annotated[
    Path | None,
    typer.Option(
        "-o", "--output", metavar="DIR", help="Where results go; NAME-results by default."
    ),
]
_Json = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]
_NoPlots = Annotated[bool, typer.Option("--no-plots", help="Skip the figures and the report.")]
_Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a design key, as in array.count=9."),
]
_Device = Annotated[
    str | None,
    typer.Option(metavar="cpu|gpu|tpu", help="Where to compute; by default the fastest."),
]
_Coordinator = Annotated[
    str | None,
    typer.Option(
        metavar="HOST:PORT", help="Join a run of several processes; process 0 listens here."
    ),
]
_Processes = Annotated[int | None, typer.Option(metavar="N", help="How many processes it has.")]
_ProcessId = Annotated[int | None, typer.Option(metavar="I", help="This one's number, from 0.")]
_Resume = Annotated[bool, typer.Option("--resume", help="Continue from the output's checkpoint.")]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"diffmom {__version__}")
        raise typer.Exit


@app.callback()
def _diffmom(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """A differentiable full-wave solver for antenna arrays.

    Start with `diffmom example`. Exit status: 0 done, 2 bad input, 3 no trustworthy result.
    """


def _study(name: str) -> Callable[..., None]:
    """The command that runs the method `name` of a `Design`."""

    def command(
        file: _File,
        output: _Output = None,
        as_json: _Json = False,
        no_plots: _NoPlots = False,
        settings: _Settings = None,
        device: _Device = None,
        coordinator: _Coordinator = None,
        processes: _Processes = None,
        process_id: _ProcessId = None,
        resume: _Resume = False,
    ) -> None:
        cluster = (coordinator, processes, process_id)
        options = (output, as_json, not no_plots, settings or [], device, cluster, resume)
        raise typer.Exit(run(Request(name, file, *options)))

    if name != "optimize":
        signature = inspect.signature(command)
        kept = [each for each in signature.parameters.values() if each.name != "resume"]
        command.__signature__ = signature.replace(parameters=kept)  # type: ignore[attr-defined]
    return command


def _manual(*pages: str) -> str:
    """The end of a help text. The mark keeps paths from being wrapped."""
    return "\n".join(
        ["\b", "Every key is in the manual:", *(f"  {bundled('docs') / page}" for page in pages)]
    )


for _name, (_help, _page) in _STUDIES.items():
    app.command(_name, help=_help, epilog=_manual("design-files.md", _page))(_study(_name))


@app.command()
def example(name: Annotated[str | None, typer.Argument(metavar="[NAME]")] = None) -> None:
    """List the bundled designs, or print one."""
    try:
        text = listing() if name is None else example_text(name)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        raise typer.Exit(2) from None
    # TOML is UTF-8, whatever the terminal's encoding.
    sys.stdout.buffer.write(text.encode())

"""`pvjax doctor`."""

from typing import Any

import click

from pvjax.cli.display import note, show
from pvjax.cli.fitting import fitting_options, with_settings
from pvjax.cli.reading import reading_options
from pvjax.errors import InputError


@click.command()
@click.argument("inputs", metavar="[INPUT...]", nargs=-1)
@click.option("--compile-for", "card", metavar="CARD", help="h100, a100, a6000 or t4.")
@click.option("--search", metavar="NAME", help="A metaheuristic to run first: pvjax list searches.")
@fitting_options
@reading_options
def doctor(
    inputs: tuple[str, ...],
    card: str | None,
    search: str | None,
    settings: dict[str, Any],
    fitting: dict[str, Any],
    reading: dict[str, Any],
) -> None:
    """Show versions and devices, and check the solver and a fit on each device.

    current_error is against Lambert's W, in A; fit_miss is the share by which a classic curve's
    RMSE misses its optimum. The exit status is 1 if a device fails.

    With --compile-for, it builds the programs of a fit for a card that need not be here. The other
    options describe it as for pvjax fit. Without INPUT it is of lit curves of 65 to 192 points.
    unknown_loops counts the loops at whose every test a card waits for the host; in_step and
    in_model count those inside a step of the polish and inside an evaluation of the model. The
    exit status is 1 if a program does not build.

    \b
    Examples:
      pvjax doctor
      pvjax doctor --compile-for a100 --model ddm
    """
    if card is not None:
        _build(card, inputs, reading, fitting | {"search": with_settings(search, settings)})
    elif inputs or search or settings or reading or any(v is not False for v in fitting.values()):
        raise InputError("Inputs and options describe a fit to build. Add --compile-for CARD.")
    else:
        _check()


def _check() -> None:
    from pvjax.doctor.checks import advice, check_devices, surroundings
    from pvjax.io.text import printable

    for name, value in surroundings().items():
        click.echo(f"{name:<12} {printable(value)}")
    click.echo()
    devices = check_devices()
    show(devices, digits=2)
    click.echo(f"\n{advice()}")
    if (devices["verdict"] != "ok").any():
        raise SystemExit(1)


def _build(name: str, inputs: tuple[str, ...], reading: dict, fitting: dict[str, Any]) -> None:
    from pvjax.backend import start_with
    from pvjax.doctor.building import Card, build_fit, tabulate, usual_curve
    from pvjax.io import read

    if "devices" in fitting:
        raise InputError("--compile-for names the device. Leave out --devices.")
    if not inputs and (reading or fitting.keys() & {"start", "voltage_range"}):
        raise InputError("--start, --voltage-range and the options of reading need INPUT.")
    start_with("jax_platforms", "cpu")  # or else the plugin wants a driver and CUDA's libraries
    card = Card(name.lower())
    curves = read(list(inputs), **reading) if inputs else usual_curve()
    note(f"Building for an {card}. Each program takes some seconds.")
    build_fit(card, curves, **fitting)
    if not card.builds:
        raise InputError("No curve of the input can be fitted, so there is no program to build.")
    show(tabulate(card.builds.values()))
    if failed := sum(bool(build.failure) for build in card.builds.values()):
        click.echo(f"\n{failed} of {len(card.builds)} programs do not build for an {card}.")
        raise SystemExit(1)
    click.echo(
        f"\nAll {len(card.builds)} programs build for an {card}, of whose memory JAX takes "
        f"{card.memory / 1e9:.0f} GB. That says nothing of their results or speed."
    )

"""What runs on a worker of a cluster: finding its device, and its part of a job."""

import os
import pickle
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from pvjax import __version__
from pvjax.backend import cpu_device, start_failure
from pvjax.errors import DeviceError, InputError
from pvjax.io.sources import File
from pvjax.io.splitting.piece import Piece
from pvjax.io.splitting.reading import cut
from pvjax.io.text import printable
from pvjax.io.weather.join import Weather
from pvjax.runtime.devices import cause_of, is_accelerator, is_named, platform_and_numbers, using
from pvjax.runtime.placement import settle
from pvjax.runtime.scope import Scope, one_job
from pvjax.streaming.partitions import accelerator_points
from pvjax.streaming.task import ChunkFitter, ChunkTask

_IDLE_FITTERS: dict[str, list[ChunkFitter]] = {}  # by job
_SCOPES: dict[str, Scope] = {}


class Call(NamedTuple):
    """A function for a worker to run, and what the worker must first check."""

    job: str
    version: str
    sizes: dict[Path, int | None]  # of the input, as the client sees it
    devices: Any
    # The `JobOptions`, and a function of a `ChunkFitter`. They stay pickled until the worker has
    # its device, because unpickling a JAX array would start JAX on every card.
    pickled: bytes


class Capacity(NamedTuple):
    """What a worker has to fit with."""

    points: int  # that its card takes at once; 0 without a card
    declined: bool  # an earlier job has kept it from taking a card
    failed: bool  # JAX could not start on its card


def serve(call: Call, weather: Weather | None = None) -> tuple[Any, str]:
    """The call's result, and why this worker's GPU was given up, if it was."""
    _check(call)
    device, devices = _devices_for(call.devices)
    with using(device), one_job(_SCOPES.setdefault(call.job, Scope(quiet=True))) as scope:
        options, function = pickle.loads(call.pickled)
        idle = _IDLE_FITTERS.setdefault(call.job, [])
        try:
            fitter = idle.pop()
        except IndexError:
            fitting = options.fitting | {"devices": devices}
            fitter = ChunkFitter(options._replace(fitting=fitting, weather=weather))
        try:
            return function(fitter), scope.failure
        finally:
            idle.append(fitter)


def capacity(devices: Any) -> Capacity:
    device, _ = _devices_for(devices)
    return Capacity(accelerator_points([device]), settle(None).declined, bool(start_failure()))


def cut_file(file: File, step: int, fitter: ChunkFitter) -> list[Piece]:
    return [replace(piece, content=None) for piece in cut(file, fitter.options.reading, step)]


def read_and_fit(task: ChunkTask, fitter: ChunkFitter) -> bytes:
    return fitter.fit(task, fitter.read(task))


def forget(job: str) -> None:
    _SCOPES.pop(job, None)
    for fitter in _IDLE_FITTERS.pop(job, []):
        fitter.close()


def size_of(path: Path) -> int | None:
    try:
        return path.stat().st_size if os.access(path, os.R_OK) else None
    except OSError:
        return None


def _check(call: Call) -> None:
    """Without this, a file that a worker lacks would pass for a damaged one."""
    if call.version != __version__:
        raise InputError(f"A worker has pvjax {__version__}. Install {call.version} there too.")
    for path, size in call.sizes.items():
        if size is not None and (size_of(path) or 0) < size:
            raise InputError(
                f"A worker cannot read {printable(str(path))}, or has another file there. "
                "Workers need the input at the same path, as on a shared disk."
            )


def _devices_for(devices: Any) -> tuple[Any, Any]:
    """This worker's device, and the option `devices` of its fits, from that of the job."""
    platform, numbers = platform_and_numbers(devices) or ("", [])
    place = settle([] if platform == "cpu" else numbers or None)
    on_card = place.device is not None and is_accelerator(place.device)
    if platform == "gpu":
        if on_card and (not numbers or place.number in numbers):
            return place.device, [place.device]
        cause = f" JAX failed to start: {cause_of(failure)}" if (failure := start_failure()) else ""
        raise DeviceError(
            f"The job asks for {devices}, and a worker has no such NVIDIA card of its own. Start "
            f"one new worker for each GPU, or name no device, so that others use the CPU.{cause}"
        )
    if on_card and platform != "cpu":
        return place.device, None
    if cpu_device() is None:
        raise DeviceError("A worker has no card of its own, and JAX_PLATFORMS leaves out the CPU.")
    # A task takes one core unless the job gives a number, since Dask fills the others.
    return cpu_device(), 1 if devices is None or is_named(devices) else devices

"""Give each process of a cluster a card of its own, or else the CPU.

JAX takes three quarters of a card's memory for each process that uses it. So before JAX starts, a
process claims the first card of its machine that no other has, and lets JAX see only that one.
Nobody hands the cards out, so this also holds for a worker that joins late or is restarted.
"""

import ctypes
import socket
import threading
from typing import Any, NamedTuple

import jax

from pvjax.backend import cpu_device, start_failure, start_with
from pvjax.runtime.devices import is_accelerator


class Place(NamedTuple):
    device: Any
    number: int | None = None  # of the card, among those of the machine
    claim: socket.socket | None = None
    declined: bool = False  # the machine has cards, but the process was told to take none


_PLACE: Place | None = None
_SETTLING = threading.Lock()


def card_ids() -> list[str]:
    """The UUID of each card that CUDA shows this process. Asking takes no memory on any."""
    try:
        driver = ctypes.CDLL("libcuda.so.1")
    except OSError:
        return []
    count, card, uuid = ctypes.c_int(), ctypes.c_int(), ctypes.create_string_buffer(16)
    if driver.cuInit(0) or driver.cuDeviceGetCount(ctypes.byref(count)):
        return []
    ids = []
    for number in range(count.value):
        if driver.cuDeviceGet(ctypes.byref(card), number) or driver.cuDeviceGetUuid_v2(uuid, card):
            return []
        ids.append(uuid.raw.hex())
    return ids


def settle(numbers: list[int] | None) -> Place:
    """This process's place, for life: one of the cards with these `numbers`, or with None any."""
    global _PLACE
    with _SETTLING:
        if _PLACE is None:
            _PLACE = _take_a_place(numbers)
        return _PLACE


def _take_a_place(numbers: list[int] | None) -> Place:
    ids, visible = card_ids(), jax.config.values["jax_cuda_visible_devices"]
    for number, uuid in enumerate(ids):
        allowed = visible == "all" or str(number) in visible.split(",")
        if allowed and (numbers is None or number in numbers) and (claim := _claim(uuid)):
            if (device := _start_on(number)) is not None:
                return Place(device, number, claim)
            claim.close()
            break
    if ids:
        start_with("jax_platforms", "cpu")
    return Place(cpu_device(), declined=bool(ids) and numbers == [])


def _claim(uuid: str) -> socket.socket | None:
    """A lock for the whole machine: a name in Linux's abstract namespace, on which nobody listens.

    It needs no folder that all users can write to, and is freed however the process ends.
    """
    claim = socket.socket(socket.AF_UNIX)
    try:
        claim.bind(f"\0pvjax-card-{uuid}")
    except OSError:
        claim.close()
        return None
    return claim


def _start_on(number: int) -> Any:
    """None if JAX cannot use the card. If JAX has started before, it may see the others too."""
    start_with("jax_cuda_visible_devices", str(number))
    if start_failure():
        return None
    cards = [device for device in jax.local_devices() if is_accelerator(device)]
    own = (card for card in cards if len(cards) == 1 or card.local_hardware_id == number)
    return next(own, None)

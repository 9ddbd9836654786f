"""Branches and short loops, in the form that suits the device."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from pvjax.backend import by_platform

Carry = TypeVar("Carry")


def choose(condition: Array, yes: Carry, no: Carry) -> Carry:
    """`jnp.where` for pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)


def bounded_while(
    running: Callable[[Carry], Array], advance: Callable[[Carry], Carry], start: Carry, most: int
) -> Carry:
    """`lax.while_loop` for a loop that has its result within `most` turns.

    A GPU takes them all, and ignores those past the end. It would otherwise stop at each test,
    to tell the host whether to go on.
    """

    def turn(_: Array, carry: Carry) -> Carry:
        return choose(running(carry), advance(carry), carry)

    return by_platform(
        start,
        cpu=partial(lax.while_loop, running, advance),
        other=partial(lax.fori_loop, 0, most, turn),
    )


def short_loop(count: int, turn: Callable[[Array, Carry], Carry], start: Carry) -> Carry:
    """`lax.fori_loop` for a few small turns. A GPU gets them unrolled, to fuse into few kernels."""
    loop = partial(lax.fori_loop, 0, count, turn)
    return by_platform(start, cpu=loop, other=partial(loop, unroll=True))

"""Random keys that are cheap to draw from and to compile.

On a CPU, JAX's default generator costs about as much for each draw as a diode does for ten points,
and makes up most of a search's compiled code. SplitMix64 (Steele, Lea and Flood 2014,
doi:10.1145/2660193.2660195) takes two multiplications. Its keys work with all of `jax.random`,
and need 64-bit types to be on.
"""

import math
from functools import cache
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random
from jax.typing import ArrayLike

from pvjax.jax_compat import define_generator

_GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)
# Splitting and folding start elsewhere than drawing does, so that no child key is also a draw.
_SPLIT, _FOLD = np.uint64(0x243F6A8885A308D3), np.uint64(0x13198A2E03707344)


def mix(z: Array) -> Array:
    """SplitMix64's output function: a bijection of uint64 in which every bit moves every other."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


def _stream(start: Array, shape: tuple[int, ...]) -> Array:
    counter = lax.iota(np.uint64, math.prod(shape)).reshape(shape) + np.uint64(1)
    return mix(start + counter * _GOLDEN_GAMMA)


def _joined(key: Array) -> Array:
    return lax.bitcast_convert_type(key, np.uint64)


def _halved(word: Array) -> Array:
    return lax.bitcast_convert_type(word, np.uint32)


def _random_bits(key: Array, width: int, shape: tuple[int, ...]) -> Array:
    return (_stream(_joined(key), shape) >> np.uint64(64 - width)).astype(f"uint{width}")


def _fold_in(key: Array, data: ArrayLike) -> Array:
    return _halved(mix((_joined(key) ^ _FOLD) + jnp.asarray(data, np.uint64) * _GOLDEN_GAMMA))


@cache
def _splitmix() -> Any:
    return define_generator(
        key_shape=(2,),
        seed=lambda seed: _halved(mix(seed.astype(np.uint64))),
        split=lambda key, shape: _halved(_stream(_joined(key) ^ _SPLIT, shape)),
        random_bits=_random_bits,
        fold_in=_fold_in,
        name="splitmix64",
        tag="smx",
    )


def key_from(seed: ArrayLike) -> Array:
    """The key for a 64-bit integer."""
    word = mix(jnp.asarray(seed).astype(np.uint64) + _GOLDEN_GAMMA)
    return random.wrap_key_data(_halved(word), impl=_splitmix() or "threefry2x32")

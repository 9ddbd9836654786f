"""A curve as a few numbers, which is all that a joint fit sees of it.

The features are the logarithms of the key points, and the current over Isc at fixed shares of Voc.
They are taken from the curve's own fit, which averages its points. A wrong irradiance reading then
moves Isc, a wrong temperature Voc, and neither blurs the knee as it would in a mean of currents.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from pvjax.calibration.blocks import in_blocks
from pvjax.circuits.solvers.parallel import Diode, ParallelDiodes
from pvjax.runtime.compiled import compiled

_SHARES_OF_VOC = (0.4, 0.65, 0.8, 0.88, 0.95)

# The first four are common to both kinds of input.
I_SC, V_OC, P_MP, FILL_FACTOR = range(4)
OF_KEY_POINTS = (0, 1, 2, 3, 4, 5)  # then Imp / Isc and Vmp / Voc
OF_CURVES = (0, 1, 2, 3, 6, 7, 8, 9, 10)


def importance(count: int) -> NDArray:
    """What an error in each of `count` features costs. Power matters most.

    On a curve, an error in Voc moves all of the steep end. Among key points, Imp and Vmp count
    least, since the maximum is flat and its place is poorly measured.
    """
    if count == len(OF_KEY_POINTS):
        return np.array([1, 1, 3, 0, 0.5, 0.5])
    return np.array([1.0, 2, 2, 0, *[1] * len(_SHARES_OF_VOC)])


def pack(network: ParallelDiodes, xp: Any = jnp) -> Any:
    """ln photocurrent, series resistance, shunt conductance; ln I0 and ln nNsVth of each diode."""
    diodes = (xp.log(x) for d in network.diodes for x in (d.saturation + 1e-300, 1 / d.inv_nNsVth))
    return xp.stack([xp.log(network.photocurrent), network.r_series, network.g_shunt, *diodes], -1)


def _features(packed: Array) -> tuple[Array, Array]:
    diodes = tuple(Diode(jnp.exp(i), jnp.exp(-a)) for i, a in packed[3:].reshape(-1, 2))
    network = ParallelDiodes(jnp.exp(packed[0]), packed[1], packed[2], diodes)
    i_sc, v_oc, i_mp, v_mp, p_mp, fill_factor = network.key_points()
    levels = jnp.log(jnp.stack([i_sc, v_oc, p_mp, fill_factor, i_mp / i_sc, v_mp / v_oc]))
    shape = network.current(jnp.array(_SHARES_OF_VOC) * v_oc) / i_sc
    features = jnp.concatenate([levels, shape])
    return features, features


@compiled
def _linearised(packed: Array) -> tuple[Array, Array]:
    return jax.vmap(jax.jacfwd(_features, has_aux=True))(packed)[::-1]


def linearised_features(packed: NDArray) -> tuple[NDArray, NDArray]:
    """All features of each packed circuit, and their derivatives by its entries."""
    return in_blocks(_linearised, packed)


def features_of(network: ParallelDiodes) -> NDArray:
    """The features `OF_CURVES` of each of many circuits."""
    with np.errstate(all="ignore"):
        packed = pack(network, np)
    return linearised_features(packed)[0][:, list(OF_CURVES)]

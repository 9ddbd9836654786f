"""The two compiled programs of a joint fit, which give values and Jacobians row by row.

    theta --linearise_law--> packed circuit --linearise_features--> features

The solver multiplies the two Jacobians. So a law compiles only its own few equations, and all laws
share the program that solves the circuit.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from pvjax.circuits.solvers.parallel import Diode, ParallelDiodes
from pvjax.laws.catalogue import LAWS
from pvjax.laws.law import Conditions
from pvjax.runtime.compiled import compiled

# Empirical: one point on the flat part, where the shunt shows, and four round the knee and beyond.
SHARES_OF_VOC = (0.4, 0.65, 0.8, 0.88, 0.95)


def reference_circuit(theta: Any, i_scale: Any, xp: Any = jnp) -> ParallelDiodes:
    """From the circuit's entries of theta, which `prior` describes. `xp` is `jnp` or `np`."""
    inv_nNsVths = xp.exp(-theta[4::2])
    diodes = map(Diode, i_scale * xp.exp(-theta[3::2] * inv_nNsVths), inv_nNsVths)
    return ParallelDiodes(xp.exp(theta[0]), theta[1], theta[2], tuple(diodes))


def pack(circuit: ParallelDiodes, xp: Any = jnp) -> Any:
    """ln photocurrent, r_series, g_shunt; then ln saturation and ln nNsVth of each diode."""
    diodes = (xp.log(x) for d in circuit.diodes for x in (d.saturation + 1e-300, 1 / d.inv_nNsVth))
    return xp.stack([xp.log(circuit.photocurrent), circuit.r_series, circuit.g_shunt, *diodes], -1)


@compiled
def linearise_law(
    theta: Array, anchor: Array, i_scale: Array, at: Conditions, *, law: str
) -> tuple[Array, Array]:
    """Each row's packed circuit at its conditions, and the derivatives by theta.

    `anchor` holds each diode's ln nNsVth as `ParameterPrior.anchor` describes it, or NaN.
    """
    names = [c.name for c in LAWS[law].coefficients]

    def of_row(theta: Array, anchor: Array, i_scale: Array, at: Conditions) -> tuple[Array, Array]:
        coefficients = dict(zip(names, theta[-len(names) :], strict=True))
        circuit = theta[: -len(names)]
        anchor = jnp.where(jnp.isnan(anchor), circuit[4::2], anchor)
        reference = reference_circuit(circuit.at[4::2].set(anchor), i_scale)
        packed = pack(LAWS[law].translate(reference, coefficients, at))
        turn, below = circuit[4::2] - anchor, packed[3::2] - jnp.log(i_scale * at.suns)
        packed = packed.at[3::2].add(below * jnp.expm1(-turn)).at[4::2].add(turn)
        return packed, packed

    jacobian, packed = jax.vmap(jax.jacfwd(of_row, has_aux=True))(theta, anchor, i_scale, at)
    return packed, jacobian


@compiled
def linearise_features(packed: Array) -> tuple[Array, Array]:
    """Each packed circuit's features, and their derivatives by its entries.

    They are the logarithms of Isc, Voc, Pmp, the fill factor, Imp / Isc and Vmp / Voc; and then the
    current over Isc at each of `SHARES_OF_VOC`. A kind of observation picks those that it measures.
    """

    def of_row(packed: Array) -> tuple[Array, Array]:
        diodes = tuple(Diode(jnp.exp(i), jnp.exp(-a)) for i, a in packed[3:].reshape(-1, 2))
        circuit = ParallelDiodes(jnp.exp(packed[0]), packed[1], packed[2], diodes)
        i_sc, v_oc, i_mp, v_mp, p_mp, fill_factor = circuit.key_points()
        levels = jnp.log(jnp.stack([i_sc, v_oc, p_mp, fill_factor, i_mp / i_sc, v_mp / v_oc]))
        shape = circuit.current(jnp.array(SHARES_OF_VOC) * v_oc) / i_sc
        features = jnp.concatenate([levels, shape])
        return features, features

    jacobian, features = jax.vmap(jax.jacfwd(of_row, has_aux=True))(packed)
    return features, jacobian

"""What a fit of substrings tells an operator: how many are affected, how deeply, at what cost."""

from collections.abc import Mapping
from dataclasses import replace

import jax.numpy as jnp
from jax import Array, lax

from pvjax.circuits.parameters import Derived
from pvjax.circuits.solvers.substrings import SubstringCircuit
from pvjax.circuits.stepwise import Values
from pvjax.schema.flags import Flag

# Conventions: the depth from which a substring counts as affected, and the share of the
# photocurrent that Isc must reach for the curve to show it.
_LEAST_DEPTH, _FULL_LIGHT = 0.03, 0.95
_UP_THE_STEP = 0.8  # of the way from a plateau to Isc, where a bypass diode should be conducting
_UNSEEN = "every substring is affected, so the loss is a lower limit: module= can tell the rest"


def result_columns(places: list[str]) -> tuple[Derived, ...]:
    peaks = range(2, len(places) + 2)
    return (
        Derived("substrings_affected"),
        *(Derived(f"depth{k}", has_stderr=True) for k in places),
        Derived("p_mp_unshaded", "W", has_stderr=True),
        Derived("mismatch_loss", has_stderr=True),
        *(Derived(f"{x}_peak_{k}", unit) for k in peaks for x, unit in (("p", "W"), ("v", "V"))),
        Derived("hidden", flag=Flag.cells_uncertain),
        Derived("unseen", flag=Flag.full_light_unseen, message=_UNSEEN),
        Derived("narrow", flag=Flag.count_uncertain),
    )


def results_of(solver: SubstringCircuit, places: list[str], fixed: Mapping[str, Array]) -> Values:
    """The loss is to the same circuit with its weak cells raised to the full light.

    Where no substring shows that light, Isc stands for it.
    """
    p, chain = solver.values, solver.chain()
    light, i_sc = chain.photocurrent, solver.fit_current(solver.zeros())
    unseen = (i_sc < _FULL_LIGHT * light) & ~fixed["photocurrent"]
    full = jnp.where(unseen, i_sc, light)
    weak = jnp.where(jnp.stack(chain.weak_shares) > 0, jnp.stack(chain.weak_currents), light)
    depths = jnp.maximum(1 - weak / full, 0)
    affected = depths > _LEAST_DEPTH

    pairs = jnp.stack([weak, jnp.maximum(weak, full)], axis=1)
    both = replace(
        solver, values=p | {f"photocurrent{k}": x for k, x in zip(places, pairs, strict=True)}
    )
    # The power is level at a maximum, so its derivatives need none of the current's.
    current = lax.stop_gradient(both).maxima()[0]
    voltage = jnp.where(current > 0, both.voltage(current), jnp.nan)
    power = current * voltage

    # A substring that still adds voltage there has let the current pass without its diode.
    higher = weak + _UP_THE_STEP * (i_sc - weak)
    narrow = jnp.diagonal(jnp.stack(chain.voltages(higher, chain.junctions(higher)))) > 0
    results = {
        "substrings_affected": 1.0 * jnp.sum(affected),
        **{f"depth{k}": depth for k, depth in zip(places, depths, strict=True)},
        "p_mp_unshaded": power[0, 1],
        "mismatch_loss": jnp.maximum(1 - power[0, 0] / power[0, 1], 0),
        "hidden": 1.0 * (jnp.any(affected) & ~fixed["resistance_series"]),
        "unseen": 1.0 * (jnp.any(affected) & unseen),
        "narrow": 1.0 * (jnp.any(affected & narrow) & ~jnp.all(affected)),
    }
    for k in range(1, len(power)):
        results |= {f"p_peak_{k + 1}": power[k, 0], f"v_peak_{k + 1}": voltage[k, 0]}
    return results

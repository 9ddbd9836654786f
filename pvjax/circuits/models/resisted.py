"""Diodes side by side, the last of them behind a resistance of its own."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from pvjax.circuits.model import Model, Values, diode, named, pairs_of, side_by_side, thevenin
from pvjax.circuits.netlist import diode_lines, resistor, source_and_shunt
from pvjax.circuits.solvers.parallel import ParallelDiodes

# Initial guesses, in scaled units: the last diode's nNsVth, its resistance, and the voltage at
# which the resistance takes over. They are empirical; `benchmarks/circuits.py` measures how they
# do.
_LEAKS = ((0.1, 0.3, 0.9), (0.08, 3.0, 0.65), (0.06, 15.0, 0.35))


class Resisted(Model):
    """The one extra is the last diode's resistance."""

    steps = 6

    def output(self, junction: Array, p: Values) -> Array:
        plain = side_by_side(p, self.suffixes[:-1]).output(junction)
        return plain - self._leak(junction, p[self.extras[0].name], p)

    def guess(self, voltage: Array, p: Values) -> Array:
        unloaded, inner = thevenin(voltage, p)
        alone = unloaded - inner * self._leak(unloaded, inner + p[self.extras[0].name], p)
        return jnp.minimum(alone, side_by_side(p, self.suffixes[:-1]).guess_junction(voltage))

    def _leak(self, voltage: Array, resistance: Array, p: Values) -> Array:
        zero = jnp.zeros_like(resistance)
        branch = ParallelDiodes(zero, resistance, zero, (diode(p, self.suffixes[-1]),))
        return -branch.current(voltage)

    def starts(self, p: Values) -> Sequence[Values]:
        """Each diode in turn as the last; then a new last diode, in place of the weakest."""
        name, suffixes = self.extras[0].name, self.suffixes
        turns = [suffixes[k:] + suffixes[:k] for k in range(self.diodes)]
        starts = [{**p, **named(suffixes, pairs_of(p, turn)), name: 0.0} for turn in turns]

        currents = [saturation * np.exp(1 / nNsVth) for saturation, nNsVth in pairs_of(p, suffixes)]
        weakest = np.argmin(currents, axis=0)
        turned = {
            key: np.choose((weakest + 1) % self.diodes, [start[key] for start in starts])
            for key in starts[0]
        }
        for nNsVth, resistance, onset in _LEAKS:
            saturation = nNsVth / resistance * np.exp(-onset / nNsVth)
            last = named(suffixes[-1:], [(saturation, nNsVth)])
            starts.append({**turned, **last, name: resistance})
        return starts

    def spice(self, p: Values) -> Sequence[str]:
        *plain, last = self.suffixes
        return [
            *source_and_shunt(p),
            *(line for suffix in plain for line in diode_lines(p, suffix, "j", "n")),
            *resistor("leak", "j", "leak", p[self.extras[0].name]),
            *diode_lines(p, last, "leak", "n"),
        ]

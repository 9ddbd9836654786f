"""Simulated GPUs. They get a GPU's shapes and a GPU's forms of our code, and compute on the CPU."""

import jax
import numpy as np

from pvjax.runtime.devices import SimulatedDevice

H100_MEMORY = 60 * 2**30
NO_BUILD = "INTERNAL: ptxas exited with non-zero error code 65280, output: too much shared data"


class Gpu(SimulatedDevice):
    """Notes the name and the arrays of each program that it runs."""

    computes = True

    def __init__(self, memory=2**28):
        super().__init__("simulated GPU", memory)
        self.calls, self._programs = [], {}

    def run(self, signature, arrays):
        with self.lock:
            if signature not in self._programs:
                self._programs[signature] = signature.trace(self.platform).lower().compile()
        self.calls.append((signature.function.__name__, signature))
        return self._programs[signature](*arrays)


class Blank(SimulatedDevice):
    """Answers with zeros, and raises `error` at each program whose name begins with `failing`."""

    def __init__(self, memory=2**28, failing=None, error=NO_BUILD):
        super().__init__("simulated GPU", memory)
        self.failing, self.failures, self.calls, self._results = failing, 0, [], {}
        self.error = jax.errors.JaxRuntimeError(error) if isinstance(error, str) else error

    def run(self, signature, arrays):
        name = signature.function.__name__
        if self.failing is not None and name.startswith(self.failing):
            self.failures += 1
            raise self.error
        self.calls.append((name, signature))
        with self.lock:
            if signature not in self._results:
                self._results[signature] = self.results_of(signature)
        return jax.tree.map(lambda a: np.zeros(a.shape, a.dtype), self._results[signature])

    def results_of(self, signature):
        return signature.trace(self.platform).out_info

"""Build a fit's programs for an absent NVIDIA card, with XLA's CUDA back end and `ptxas`.

That shows whether they build, their memory and their loops. It shows nothing of results or speed.
"""

import re
import time
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from pvjax.backend import start_failure
from pvjax.circuits.registry import PARALLEL
from pvjax.curves import Curves
from pvjax.errors import InputError, look_up
from pvjax.fitting.api import fit, with_defaults
from pvjax.fitting.options import make_plan
from pvjax.fitting.pipeline import fit_chunk
from pvjax.fitting.solve.problem import EVALUATION
from pvjax.jax_compat import absent_gpu
from pvjax.optimize.polishes.protocol import STEP
from pvjax.runtime.compiled import Signature, usual_promotion
from pvjax.runtime.devices import SimulatedDevice, cause_of

_KIB, _MIB, _GIB = 2**10, 2**20, 2**30
_SHARE_FOR_JAX = 0.75  # of a card's memory, by default
# XLA has no type or code for this error, so only its text tells it from a program's own failure.
_NO_TOOLKIT = "libdevice not found|No PTX compilation provider|find a suitable version of ptxas"
_INSTALL = (
    "It runs on Linux. In a checkout of pvjax, and best in an environment of its own, run: "
    'pip install ".[cuda-compiler]"'
)


class Specification(NamedTuple):
    """From NVIDIA's data sheets, and its table of the limits of each compute capability."""

    name: str
    capability: tuple[int, int]
    memory: int  # [B]
    bandwidth: float  # [B/s]
    cache: int  # L2 [B]
    clock: float  # [GHz]
    multiprocessors: int
    # The rest is of each multiprocessor.
    lanes: int
    threads: int
    shared_memory: int  # [B]

    def for_xla(self) -> str:
        """The text of a `GpuTargetConfigProto`."""
        major, minor = self.capability
        # From compute capability 8.0, the system keeps 1 KiB of each block's shared memory.
        most_shared = self.shared_memory - _KIB * (major >= 8)
        fields = {
            "cuda_compute_capability": f"{{major: {major} minor: {minor}}}",
            "device_memory_size": self.memory,
            "memory_bandwidth": int(self.bandwidth),
            "l2_cache_size": self.cache,
            "clock_rate_ghz": self.clock,
            "core_count": self.multiprocessors,
            "fpus_per_core": self.lanes,
            "threads_per_core_limit": self.threads,
            "shared_memory_per_core": self.shared_memory,
            "shared_memory_per_block_optin": most_shared,
            "shared_memory_per_block": 48 * _KIB,
            "threads_per_block_limit": 1024,
            "threads_per_warp": 32,
            "registers_per_core_limit": 2**16,
            "registers_per_block_limit": 2**16,
            "block_dim_limit_x": 2**31 - 1,
            "block_dim_limit_y": 2**16 - 1,
            "block_dim_limit_z": 2**16 - 1,
        }
        info = " ".join(f"{name}: {value}" for name, value in fields.items())
        return (
            f'gpu_device_info {{{info}}} platform_name: "CUDA" '
            f'device_description_str: "{self.name}"'
        )


# fmt: off
CARDS = {
    "h100": Specification(
        "NVIDIA H100", (9, 0), 80 * _GIB, 3.35e12, 50 * _MIB, 1.98, 132, 128, 2048, 228 * _KIB),
    "a100": Specification(
        "NVIDIA A100", (8, 0), 40 * _GIB, 1.555e12, 40 * _MIB, 1.41, 108, 64, 2048, 164 * _KIB),
    "a6000": Specification(
        "NVIDIA RTX A6000", (8, 6), 48 * _GIB, 7.68e11, 6 * _MIB, 1.8, 84, 128, 1536, 100 * _KIB),
    "t4": Specification(
        "NVIDIA T4", (7, 5), 15 * _GIB, 3.2e11, 4 * _MIB, 1.59, 40, 64, 1024, 64 * _KIB),
}
# fmt: on


class Build(NamedTuple):
    """What came of one program."""

    program: str
    shape: tuple[int, ...]  # of its first array
    seconds: float
    memory: int = 0  # of its arguments, results and temporary arrays [B]
    loops: tuple[str, ...] = ()  # those of unknown count, each by the scopes that it is in
    failure: str = ""

    def loops_in(self, scope: str) -> int:
        """How many of the loops are inside a `jax.named_scope`."""
        return sum(scope in re.findall(r"\w+", loop) for loop in self.loops)


class Card(SimulatedDevice):
    """Builds each program that it is given, and answers with zeros."""

    def __init__(self, name: str) -> None:
        specification = look_up("card", name, CARDS)
        super().__init__(specification.name, int(_SHARE_FOR_JAX * specification.memory))
        self.builds: dict[Signature, Build] = {}
        self._results: dict[Signature, Any] = {}
        start_failure()
        if (devices := absent_gpu(specification.for_xla())) is None:
            raise InputError(f"Building for a card needs JAX's CUDA plugin. {_INSTALL}")
        self._sharding = NamedSharding(Mesh(np.array(devices), ("card",)), PartitionSpec())

    def run(self, signature: Signature, arrays: tuple) -> Any:
        with self.lock:
            if signature not in self.builds:
                self.builds[signature] = self._build(signature)
        return jax.tree.map(lambda a: np.zeros(a.shape, a.dtype), self._results[signature])

    def _build(self, signature: Signature) -> Build:
        name, shape = signature.function.__name__.lstrip("_"), signature.shapes[0][0]
        started = time.perf_counter()
        traced = signature.trace(self.platform, self._sharding)
        self._results[signature] = traced.out_info
        try:
            with usual_promotion():
                program = traced.lower().compile()
        except (RuntimeError, ValueError) as error:
            if re.search(_NO_TOOLKIT, str(error)):
                raise InputError(
                    f"Building for a card needs ptxas and libdevice. {_INSTALL}"
                ) from error
            return Build(name, shape, time.perf_counter() - started, failure=cause_of(error))
        use: Any = program.memory_analysis()
        memory = use.argument_size_in_bytes + use.output_size_in_bytes + use.temp_size_in_bytes
        loops = _loops_of_unknown_count(program.as_text() or "")
        return Build(name, shape, time.perf_counter() - started, memory, loops)


def _loops_of_unknown_count(hlo: str) -> tuple[str, ...]:
    """At each test of such a loop, the host waits for the card and the card for the host."""
    loops = (line for line in hlo.splitlines() if re.search(r" while\(.*condition=", line))
    unknown = (line for line in loops if "known_trip_count" not in line)
    return tuple("".join(re.findall(r'op_name="([^"]*)"', line)) for line in unknown)


def usual_curve() -> Curves:
    """A module in the sun, with a tracer's usual 185 points and all that an option may need."""
    voltage = np.linspace(0, 38, 185)
    current = 9 * (1 - np.exp((voltage - 38) / 1.7))
    return Curves.from_arrays(voltage, current, temperature=25, cells_in_series=60, sweep_rate=100)


def build_fit(card: Card, curves: Curves, **options: Any) -> None:
    """Give `card` every program that `fit(curves, **options)` may run on it."""
    options["devices"] = [card]
    plan = make_plan(**with_defaults(options))  # refuses what `fit` would
    # Which circuits `auto` tries depends on results, and a card that is not here gives none.
    model = options.get("model", "sdm")
    for each in PARALLEL if isinstance(model, str) and model == "auto" else [model]:
        options["model"] = each
        fit(curves, **options)
    if plan.fallback:  # nor is any curve found to want that
        fit_chunk(curves, replace(plan, candidates={"": plan.fallback}, start=None, fallback=None))


def tabulate(builds: Iterable[Build]) -> pd.DataFrame:
    """One row for each build. One that failed has no figures."""
    rows = []
    for build in builds:
        figures: dict[str, Any] = {
            "memory_MB": round(build.memory / 1e6, 1),
            "unknown_loops": len(build.loops),
            "in_step": build.loops_in(STEP),
            "in_model": build.loops_in(EVALUATION),
            "verdict": "ok",
        }
        if build.failure:
            figures = dict.fromkeys(figures) | {"verdict": f"failed: {build.failure}"}
        shape, seconds = " x ".join(map(str, build.shape)), round(build.seconds, 1)
        rows.append({"program": build.program, "shape": shape, "seconds": seconds} | figures)
    return pd.DataFrame(rows)

"""What pvjax runs on here, and whether it computes rightly there."""

import platform
import shutil
from importlib import metadata
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy.special import wrightomega

from pvjax import __version__
from pvjax.backend import cpu_device, start_failure
from pvjax.cache import cache_folder
from pvjax.circuits.api import current
from pvjax.circuits.circuit import Circuit
from pvjax.datasets import classic
from pvjax.errors import InputError
from pvjax.fitting.api import fit
from pvjax.runtime.devices import cause_of, cores, is_accelerator, memory_of, workers_for

_PACKAGES = ("jax", "jaxlib", "optax", "numpy", "pandas", "pyarrow", "scipy", "distributed")
_MODULE = (9.1, 2e-9, 0.33, 420.0, 1.75)  # the five parameters of a usual module
_MOST_CURRENT_ERROR = 1e-11  # [A]; above float64's rounding, and far below float32's
# The least RMSE of the R.T.C. France cell with one diode [A], as the literature gives it.
_RTC_FRANCE, _MOST_MISS = 7.730063e-4, 1e-6

_INSTALL = (
    'In a checkout of pvjax, run: pip install ".[cuda13]", or ".[cuda]" for a driver older than '
    "580 or a card older than the T4."
)
# Compute capabilities whose float64 is half as fast as their float32: P100, V100, A100, H100, B200.
_FAST_IN_FLOAT64 = ("6.0", "7.0", "8.0", "9.0", "10.0")


def surroundings() -> dict[str, str]:
    """Versions and places, by name."""
    facts = {"pvjax": __version__, "Python": f"{platform.python_version()}, {platform.platform()}"}
    for package in _PACKAGES:
        try:
            facts[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            facts[package] = "not installed"
    try:
        return facts | {"cache": str(cache_folder())}
    except InputError as error:
        return facts | {"cache": f"none, so every run compiles. {error}"}


def check_devices() -> pd.DataFrame:
    """For each device, the solver's error against Lambert's W and a fit's miss of its optimum."""
    devices = dict.fromkeys(workers_for(None))
    if cpu_device() is not None:
        devices |= dict.fromkeys(workers_for("cpu"))
    rows = [_describe(device) | _check(device) for device in devices]
    if failure := start_failure():
        rows.append({"device": "gpu", "verdict": f"failed: {cause_of(failure)}"})
    return pd.DataFrame(rows)


def advice() -> str:
    """What to do about GPUs."""
    if gpus := list(filter(is_accelerator, workers_for(None))):
        if all(getattr(gpu, "compute_capability", "") in _FAST_IN_FLOAT64 for gpu in gpus):
            return "Fits run on the GPUs, which are fast in float64."
        return "Fits run on the GPUs. Most are slow in float64: try --precision mixed."
    if start_failure():
        return "JAX could not start on the GPU, so fits run on the CPU."
    if platform.system() == "Windows":
        return "JAX has no CUDA build for Windows. For an NVIDIA GPU, install pvjax in WSL 2."
    if platform.system() != "Linux":
        return "Fits run on the CPU. JAX's CUDA build is for Linux."
    if shutil.which("nvidia-smi"):
        return f"NVIDIA's driver is here, but JAX uses no GPU. It needs its CUDA build. {_INSTALL}"
    return f"JAX sees no GPU. An NVIDIA GPU needs its driver and JAX's CUDA build. {_INSTALL}"


def _describe(device: Any) -> dict[str, Any]:
    memory = memory_of(device)
    size = f"{memory / 1e9:.1f} GB" if memory else "unknown"
    if device.platform == "cpu":
        size = f"{cores()} cores" if cores() > 1 else "1 core"
    return {"device": f"{device.platform}:{device.id}", "kind": device.device_kind, "size": size}


def _check(device: Any) -> dict[str, Any]:
    voltage = np.linspace(-5, 45, 1000)
    try:
        with jax.enable_x64(True), jax.default_device(device):
            error = np.abs(np.asarray(current(voltage, Circuit(*_MODULE))) - _exact(voltage)).max()
        miss = abs(fit(classic("rtc_france"), devices=[device])["rmse"].item() / _RTC_FRANCE - 1)
    except (RuntimeError, InputError) as failure:
        return {"verdict": f"failed: {cause_of(failure.__cause__ or failure)}"}
    right = error < _MOST_CURRENT_ERROR and miss < _MOST_MISS
    return {"current_error": error, "fit_miss": miss, "verdict": "ok" if right else "wrong results"}


def _exact(voltage: np.ndarray) -> np.ndarray:
    """The current in closed form (Jain and Kapoor 2004), by SciPy. With a = nNsVth,

    I = d (Iph + I0 - V / Rsh) - (a / Rs) W(exp(z)),  where d = Rsh / (Rsh + Rs)
    and z = ln(I0 Rs d / a) + d (V + Rs (Iph + I0)) / a.
    """
    i_ph, i_0, r_series, r_shunt, nNsVth = _MODULE
    divider = r_shunt / (r_shunt + r_series)
    z = np.log(i_0 * r_series * divider / nNsVth)
    z += divider * (voltage + r_series * (i_ph + i_0)) / nNsVth
    return divider * (i_ph + i_0 - voltage / r_shunt) - nNsVth / r_series * wrightomega(z)

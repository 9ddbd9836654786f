"""Finish on the CPU what a GPU fails to build or run."""

import re
from collections.abc import Callable
from typing import Any, TypeVar

import jax

from pvjax.backend import cpu_device, start_failure
from pvjax.errors import DeviceError
from pvjax.runtime.devices import cause_of, is_accelerator, is_named, using, workers_for
from pvjax.runtime.scope import one_job

Result = TypeVar("Result")

# JAX has no types for these errors, so their text must tell. It raises some of XLA's as a
# ValueError that begins with their status.
_STATUS = re.compile(
    "(ABORTED|FAILED_PRECONDITION|INTERNAL|RESOURCE_EXHAUSTED|UNAVAILABLE|UNIMPLEMENTED|UNKNOWN):"
)
# A library that fails, or an operation with no rule for the platform, is a plain RuntimeError. So
# are some faults of a user's own search or objective.
_OF_A_GPU = re.compile(r"\b(cuda|cublas|cusolver|rocm|gpu)|for platform", re.IGNORECASE)


def with_fallback(work: Callable[[tuple[Any, ...]], Result], devices: Any = None) -> Result:
    """`work(workers_for(devices))`, and again on the CPU if a GPU fails that was not named.

    The rest of the job then stays on the CPU.

    Raises:
        DeviceError: A GPU failed that was asked for by name, or JAX may not use the CPU.
    """
    named = is_named(devices)
    with one_job() as scope:
        if named or not scope.failure:
            workers = workers_for(devices)
            if not named and (failure := start_failure()):
                scope.give_up_gpu(cause_of(failure))
            try:
                return work(workers)
            except Exception as error:
                if not (any(map(is_accelerator, workers)) and _is_of_the_device(error)):
                    raise
                if named or cpu_device() is None:
                    raise _refusal(error, named) from error
                cause = cause_of(error)
            scope.give_up_gpu(cause)  # here, where the failed attempt's arrays have been freed
        with using(cpu_device()):
            return work(workers_for(devices))


def _is_of_the_device(error: Exception) -> bool:
    if isinstance(error, ValueError):
        return isinstance(error, DeviceError) or _STATUS.match(str(error)) is not None
    if isinstance(error, jax.errors.JaxRuntimeError):
        return True
    return isinstance(error, RuntimeError) and _OF_A_GPU.search(str(error)) is not None


def _refusal(error: Exception, named: bool) -> DeviceError:
    remedy = (
        "Use devices='cpu' (--devices cpu), or name no device, so that the CPU can take over"
        if named
        else "JAX_PLATFORMS leaves out the CPU, which could have taken over"
    )
    return DeviceError(f"The GPU failed. {remedy}. The cause: {cause_of(error)}")

"""Run single steps of a search from a population that a test hands to it."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np

from pvjax.optimize.bounded_problem import least_squares
from pvjax.optimize.driver import begin
from pvjax.optimize.keys import key_from


@cache
def quick_options():
    """XLA's older emitters compile several times faster, where it still has them."""
    options = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: 0).lower().compile(options)
    except jax.errors.JaxRuntimeError:
        del options["xla_cpu_use_fusion_emitters"]
    return options


def unoptimized_jit(function):
    """These programs run for milliseconds, so a quick compilation is all that counts."""
    return jax.jit(function, compiler_options=quick_options())


def stepped(search, x, f, *, runs=1, steps=1, box=(-100, 100), budget=10**6, spent=0, loss=None):
    """The states of `runs` seeds after `steps` steps, with `evals` counting those steps alone.

    The loss is 0 everywhere by default, so that every candidate beats a positive `f`.
    """
    low, high = (jnp.broadcast_to(jnp.asarray(side, float), x.shape[1]) for side in box)
    bounded = least_squares(jnp.zeros_like, low, high)
    bounded = bounded._replace(loss=loss or bounded.loss)

    def run(seed):
        k_begin, k_init, k_steps = jax.random.split(key_from(seed), 3)
        state, problem = begin(search, k_begin, bounded, len(x), len(x) + budget)
        state = state._replace(x=jnp.asarray(x), f=jnp.asarray(f, float), evals=state.evals + spent)
        state = state._replace(best_x=state.x[state.f.argmin()], best_f=state.f.min())
        state = jax.lax.fori_loop(
            0,
            steps,
            lambda t, state: search.step(jax.random.fold_in(k_steps, t), state, problem),
            search.init(k_init, state, problem),
        )
        return state._replace(evals=state.evals - len(x) - spent)

    return jax.tree.map(np.asarray, unoptimized_jit(jax.vmap(run))(np.arange(runs)))


def scattered(members, dimensions):
    """A population in the unit cube whose losses are 1, 2, 3, ... in no order."""
    rng = np.random.default_rng(members)
    return rng.random((members, dimensions)), 1.0 + rng.permutation(members)

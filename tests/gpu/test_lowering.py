"""Programs lower for CUDA with no call back to the host. That shows nothing of speed or results."""

import re
from functools import partial

import jax
import numpy as np
import pytest

import pvjax
from pvjax.backend import TARGET
from pvjax.fitting.solve.search import search_rows
from pvjax.optimize.catalogue import POLISHES
from tests.fitting.devices import VOC, repeats
from tests.gpu.simulated import Blank

CURVE = repeats(1, voltage=np.linspace(0, VOC, 40))
SEARCHES = pvjax.searches().query("alias_of.isna()")["name"]


class Seen(Exception):
    pass


def assert_lowers(function, *arguments):
    """Export refuses callbacks and any custom call that is not one of XLA's stable kernels."""
    exported = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments)
    assert not re.search("callback|infeed|outfeed|lapack", exported.mlir_module(), re.I)
    return jax.tree.unflatten(exported.out_tree, exported.out_avals)


class Lowering(Blank):
    def results_of(self, signature):
        function, _, settings, structure, shapes = signature
        arrays = jax.tree.unflatten(structure, [jax.ShapeDtypeStruct(*each) for each in shapes])
        with TARGET(self.platform):
            results = assert_lowers(partial(function, **dict(settings)), *arrays)
        if function.__name__ == self.last:
            raise Seen([name for name, _ in self.calls])
        return results


def lowered(last, **options):
    """The programs of a fit, up to the one called `last`."""
    gpu = Lowering()
    gpu.last = last
    with pytest.raises(Seen) as seen:
        pvjax.fit(CURVE, devices=[gpu], **options)
    return seen.value.args[0]


@pytest.mark.parametrize("options", [{}, {"model": "ddm", "precision": "mixed"}])
def test_the_default_fit(options):
    assert {"guess_rows", "polish_rows", "assess_rows"} < set(lowered("key_point_rows", **options))


@pytest.mark.parametrize("polish", POLISHES)
def test_every_polish(polish):
    assert lowered("polish_rows", polish=polish)[-1] == "polish_rows"


@pytest.mark.parametrize("search", SEARCHES)
def test_every_search(search):
    assert lowered(search_rows.__name__, search=search, objective="residual")[-1] == "search_rows"


def test_the_traceable_fit(x64):
    assert assert_lowers(pvjax.fit_arrays, *CURVE.points(0)).nNsVth.shape == ()


def test_the_check_notices_a_callback():
    def objective(circuit, voltage, current):
        jax.debug.print("{}", circuit.photocurrent)
        return current * circuit.photocurrent

    # Without a GPU, the refusal is that a callback needs the back end of its platform.
    with pytest.raises((pvjax.InputError, ValueError), match=r"callback|backend cpu is different"):
        lowered("polish_rows", objective=objective)

"""A process that is forked after a fit lacks JAX's threads."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import multiprocessing
import pvjax
import pvjax.fitting.api

curves = pvjax.datasets.classic("rtc_france")

def fit():
    return pvjax.fit(curves)["status"][0]

def fit_datasheet():
    return pvjax.fit_datasheet({"v_oc": 37, "i_sc": 7, "v_mp": 30, "i_mp": 6}, "atay")

def read():
    return len(pvjax.read(curves.to_frame()))

def in_a_fork(work):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        try:
            print(pool.apply_async(work).get(200))
        except pvjax.InputError as error:
            print(error)

in_a_fork(fit)
print(fit())
for work in (read, fit, fit_datasheet):
    in_a_fork(work)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_only_a_fit_in_a_fork_after_a_fit_is_refused():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    lines = done.stdout.splitlines()
    assert lines[:3] == ["ok", "ok", "1"], done.stderr
    assert ["get_context('spawn')" in line for line in lines[3:]] == [True, True]

"""Programs compile on threads of their own, side by side, and the user is told and can stop it."""

import os
import pty
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Future

import numpy as np
import pytest

import pvjax
from pvjax.fitting.api import with_defaults
from pvjax.fitting.options import make_plan
from pvjax.fitting.pipeline import prepare_programs
from pvjax.runtime import compiled as compiling, compiler
from pvjax.runtime.compiled import compiled, compiling_ahead
from pvjax.runtime.devices import workers_for
from pvjax.runtime.scope import one_job
from pvjax.runtime.threads import in_threads
from tests.circuits.test_fits import Leaky
from tests.fitting.devices import repeats

ONES = np.ones(3, np.float32)


@pytest.fixture
def gate(monkeypatch):
    """XLA compiles nothing until this is set."""
    event, compile_ = threading.Event(), compiler._compile

    def held(*arguments):
        assert event.wait(60)
        return compile_(*arguments)

    monkeypatch.setattr(compiler, "_compile", held)
    yield event
    event.set()


def test_later_programs_are_traced_before_the_first_is_compiled(gate):
    double, last = compiled(lambda x: 2 * x), compiled(lambda x: (gate.set(), x + 1)[1])
    np.testing.assert_array_equal(compiling_ahead(lambda: last(double(ONES))), 3 * ONES)


def test_an_error_that_the_zeros_cause_is_not_raised_and_a_real_one_is():
    double, triple = compiled(lambda x: 2 * x), compiled(lambda x: 3 * x)
    assert compiling_ahead(lambda: 1 / float(double(ONES)[0])) == 0.5
    with pytest.raises(KeyError):
        compiling_ahead(lambda: {}[float(triple(ONES)[0])])


def test_a_program_that_is_called_while_another_is_traced_gives_its_real_result():
    seven = compiled(lambda x: 7 * x)
    first, second = compiled(lambda x: x + 1), compiled(lambda x: x * np.asarray(seven(ONES)))
    np.testing.assert_array_equal(compiling_ahead(lambda: second(first(ONES))), 14 * ONES)


def test_a_user_s_starts_are_given_only_the_real_fit():
    seen = []

    class Watched(Leaky):
        def starts(self, p):
            seen.append(np.log(p["photocurrent"][0] / p["saturation_current"][0]))
            return super().starts(p)

    compiling._program.cache_clear()
    fits = pvjax.fit(repeats(1), model=Watched())
    fitted = np.log(fits["photocurrent"][0] / fits["saturation_current"][0])
    assert seen and seen == pytest.approx([fitted] * len(seen), rel=0.01)


def test_a_failure_to_compile_is_not_raised_again_once_its_cause_has_passed(monkeypatch):
    programs = [compiled(lambda x, k=k: k * x) for k in range(3)]

    def work():
        return [program(ONES)[0] for program in programs]

    with monkeypatch.context() as patch:
        patch.setattr(compiler, "_compile", lambda *_: time.sleep(0.05) or 1 / 0)
        with pytest.raises(ZeroDivisionError):
            compiling_ahead(work)
        while compiler.COMPILING.under_way:
            time.sleep(0.01)
    assert compiling_ahead(work) == [0, 1, 2]


OUTLIVING = """
import threading, numpy
from pvjax.runtime.compiled import compiled
def job():
    threading.main_thread().join()
    print(compiled(lambda x: x + 1)(numpy.float32(2)))
threading.Thread(target=job).start()
"""


def test_a_thread_can_compile_after_the_main_one_has_ended():
    ended = subprocess.run([sys.executable, "-c", OUTLIVING], capture_output=True, text=True)
    assert ended.stdout == "3.0\n", ended.stderr


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_is_heard_while_xla_is_at_work_and_the_program_serves_later(threads, gate):
    programs = [compiled(lambda x, k=k: x + k) for k in range(8)]
    signals = [signal.SIGINT]

    def work(tick=None):
        def all_programs():
            results = [program(ONES) for program in programs]
            if tick and signals:
                signal.pthread_kill(threading.main_thread().ident, signals.pop())
            return results

        return compiling_ahead(all_programs)

    with pytest.raises(KeyboardInterrupt):
        list(in_threads([work], workers_for("cpu")[:1] * threads, lambda _: None))
    assert compiler.COMPILING.under_way
    gate.set()
    assert [result[0] for result in work()] == list(range(1, 9))


def test_the_user_is_told_once_and_only_of_real_compiling():
    said, programs = [], [compiled(lambda x, k=k: x - k) for k in range(2)]
    for _ in range(2):
        with one_job() as scope:
            scope.say = said.append
            for program in programs:
                program(ONES)
    assert len(said) == 1 and said[0].startswith("Compiling")


def test_a_fit_finds_its_programs_begun_while_it_was_reading():
    compiling._program.cache_clear()
    prepare_programs(make_plan(**with_defaults({})), until=Future())
    before = compiler.COMPILING.programs
    assert (pvjax.fit(repeats(200))["status"] == "ok").all()
    assert compiler.COMPILING.programs == before


def test_an_option_that_xla_has_retired_costs_only_itself(monkeypatch):
    options, tried = {"xla_no_such_option": True, **compiler._QUICK}, []
    compile_ = compiler._compile
    monkeypatch.setattr(compiler, "_compile", lambda *a: tried.append(a[1]) or compile_(*a))
    monkeypatch.setattr(compiling, "options_for", lambda *_: options)
    np.testing.assert_array_equal(compiled(lambda x: -x)(ONES), -ONES)
    assert "xla_no_such_option" not in tried[-1] and "xla_backend_optimization_level" in tried[-1]


ENDLESS = """
import signal, threading
from pvjax import cli
from pvjax.runtime import compiler
compiler._compile = lambda *_: threading.Event().wait()
signal.signal(signal.SIGINT, signal.default_int_handler)  # a test runner may ignore it
cli.run()
"""


def test_a_terminal_is_told_and_the_command_ends_on_ctrl_c_while_it_compiles(tmp_path):
    repeats(1).to_frame().to_parquet(tmp_path / "curve.parquet")
    ours, theirs = pty.openpty()
    process = subprocess.Popen(
        [sys.executable, "-c", ENDLESS, "fit", "curve.parquet", "-o", "fits.csv"],
        cwd=tmp_path,
        stderr=theirs,
        env=os.environ | {"PVJAX_CACHE_DIR": str(tmp_path)},
    )
    os.close(theirs)
    try:
        shown = b""
        while b"Compiling" not in shown:
            shown += os.read(ours, 1000)
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(3)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 1
    finally:
        process.kill()
        os.close(ours)
    assert [path.name for path in tmp_path.iterdir() if "fits" in path.name] == []

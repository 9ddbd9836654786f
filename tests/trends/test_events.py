"""The search for steps, on daily signals that are written out here."""

import numpy as np
import pytest

from pvjax.trends.steps import find_steps
from tests.calibration.simulation import wander

DAYS = np.arange(730.0)


def noise(seed):
    rng = np.random.default_rng(seed)
    return 0.004 * rng.standard_normal(len(DAYS)) + 0.003 * wander(rng, len(DAYS), 14)


def found(signal, kept=slice(None)):
    steps = find_steps(DAYS[kept], signal[kept, None], np.array([0.01]))
    return [DAYS[kept][step.place] for step in steps]


@pytest.mark.parametrize(
    "signal",
    [
        0 * DAYS,
        -0.2 * DAYS / 365,
        0.04 * np.sin(DAYS / 365 * 2 * np.pi),
        -0.3 * (DAYS - 400).clip(0) / 365,
        -0.03 * (1 - np.exp(-DAYS / 30)),
        -1.0 * ((DAYS > 300) & (DAYS < 312)),
        -1.0 * ((DAYS > 300) & (DAYS < 340) & (DAYS % 10 < 3)),
        -1.0 * (DAYS < 10),
    ],
    ids=["noise", "fast", "season", "onset", "first weeks", "snow", "snows", "snow at first"],
)
def test_what_is_slow_or_brief_is_no_step(signal):
    gaps = (DAYS % 250 < 190) | (DAYS < 300)
    false = [found(signal + noise(k), gaps if k % 2 else slice(None)) for k in range(50)]
    assert sum(map(bool, false)) <= 1


@pytest.mark.parametrize("every", [1, 7])
@pytest.mark.parametrize("sizes", [(-0.05,), (0.05, -0.3), (-0.1, -0.1, 0.2)])
def test_steps_are_found_on_their_day(sizes, every):
    days = np.array([70, 350, 420])[: len(sizes)]
    signal = (DAYS[:, None] >= days) @ np.array(sizes) - 0.01 * DAYS / 365
    for seed in range(10):
        assert found(signal + noise(seed), slice(None, None, every)) == list(days)

"""Simulated curves, and ways to write them down."""

import numpy as np

V = np.round(np.linspace(0, 0.62, 32), 6)


def diode(voltage, photocurrent=0.035):
    """A simulated cell with a shunt, in pvjax's convention."""
    return np.round(photocurrent - 2e-10 * np.expm1(voltage / 0.0325) - voltage / 900, 9)


LIGHT, DIM, DARK = diode(V), diode(V, 0.02), diode(V, 0)


def rows(*columns, sep=",", form="{:.10g}"):
    """Columns as lines. A single value is repeated, and a short column is padded with blanks."""
    size = max(len(column) for column in columns if np.ndim(column))

    def cell(column, k):
        value = column if not np.ndim(column) else column[k] if k < len(column) else ""
        return value if isinstance(value, str) else form.format(value)

    return "".join(sep.join(cell(column, k) for column in columns) + "\n" for k in range(size))


def joined(values, sep):
    return sep.join(f"{value:.10g}" for value in values)


def assert_curves(curves, *expected, rtol=1e-7):
    """`curves` are the (voltage, current) pairs of `expected`, and none is invalid."""
    assert list(curves._remarks["fault"]) == [""] * len(expected)
    for k, points in enumerate(expected):
        for found, wanted in zip(curves.points(k), points, strict=True):
            np.testing.assert_allclose(found, wanted, rtol=rtol, atol=1e-13)


def flags(curves, k=0):
    return set(filter(None, curves._remarks["flags"][k].split(";")))

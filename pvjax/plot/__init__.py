"""Matplotlib figures from pvjax's tables. Names load on first use, and matplotlib with them.

A function with one panel takes `ax` and returns it; one with several takes `figure`, which may be
a subfigure, and returns that. Without either, it makes a new pyplot figure.

`prepare/` turns tables into numbers and labels, and the report uses it too. `draw` holds the marks
and the look that figures share. Each other module draws the figures that it is named for.
"""

from pvjax.lazy import load_on_use

__getattr__, __dir__, __all__ = load_on_use(__name__)

"""The overview of a table of fits, as an image file."""

import os
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from pvjax.io.output import check_destination, writing
from pvjax.report.inputs import find_points

_DPI = 110


def check_picture(path: str | os.PathLike[str]) -> Path:
    """Raise now the `InputError` that `write_picture` would raise after a long fit."""
    return check_destination(path, (".png", ".svg", ".pdf"))


def write_picture(
    fits: pd.DataFrame, curves: Any, path: str | os.PathLike[str], **options: Any
) -> None:
    """Save `pvjax.plot.overview`. `curves` are `Curves`, or what to read with these options."""
    from matplotlib.figure import Figure

    from pvjax.plot.fit_overview import draw_overview, featured, size_of

    path = check_picture(path)
    points, trouble = find_points(fits.iloc[featured(fits)], curves, options)
    if trouble:
        warnings.warn(trouble, stacklevel=2)
    figure = Figure(size_of(fits), layout="constrained")
    draw_overview(figure, fits, points)
    with writing(path) as draft:
        figure.savefig(draft, format=path.suffix[1:].lower(), dpi=_DPI)

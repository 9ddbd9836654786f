"""A comparison as a folder of tables and figures."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from pvjax.comparison.summary import Summary
from pvjax.io import write
from pvjax.io.output import check_destination, writing
from pvjax.io.text import printable
from pvjax.plot.comparison import convergence, ranking, ranking_size

# What LaTeX needs in place of a character, where a backslash before it will not do.
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}

_TABLES = ("runs.parquet", "history.parquet", "summary.csv", "ranks.csv", "wilcoxon.csv")
_TEXTS, _FIGURES = ("summary.md", "summary.tex"), ("convergence.png", "boxes.png")


def check_folder(folder: Path) -> None:
    """Raise now the `InputError` that `write_comparison` would raise after all the runs."""
    for name in (*_TABLES, *_TEXTS, *_FIGURES):
        check_destination(folder / name, [Path(name).suffix])


def write_comparison(
    folder: Path, runs: pd.DataFrame, history: pd.DataFrame, summary: Summary
) -> None:
    tables = runs, history, summary.losses, summary.ranks, summary.tests
    for name, table in zip(_TABLES, tables, strict=True):
        write(table, folder / name)
    for name, markup in zip(_TEXTS, (markdown, latex), strict=True):
        with writing(folder / name) as draft:
            draft.write_text(f"{markup(summary.losses)}\n{markup(summary.ranks)}", encoding="utf-8")
    lines, boxes = (Figure(size, layout="constrained") for size in ((8, 5), ranking_size(runs)))
    convergence(runs, history, ax=lines.subplots())
    ranking(runs, figure=boxes)
    for name, figure in zip(_FIGURES, (lines, boxes), strict=True):
        with writing(folder / name) as draft:
            figure.savefig(draft, format="png", dpi=150)


def markdown(table: pd.DataFrame) -> str:
    """A Markdown table, in which users' text stays text."""
    escape = partial(re.sub, r"[\\`*\[\]<>|&~$!]|\b_|_\b", r"\\\g<0>")
    header, *rows = _cells(table, escape)
    rule = ["---:" if numeric else "---" for numeric in _numeric(table)]
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, rule, *rows))


def latex(table: pd.DataFrame) -> str:
    """A `tabular` that needs the booktabs package, in which users' text stays text."""
    special = r"[\\~^<>|\[*&%$#_{}]"
    escape = partial(re.sub, special, lambda match: _LATEX.get(match[0], "\\" + match[0]))
    header, *rows = (" & ".join(row) + r" \\" for row in _cells(table, escape))
    columns = "".join("r" if numeric else "l" for numeric in _numeric(table))
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", header, r"\midrule", *rows]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def _numeric(table: pd.DataFrame) -> list[bool]:
    return [pd.api.types.is_numeric_dtype(dtype) for dtype in table.dtypes]


def _cells(table: pd.DataFrame, escape: Callable[[str], str]) -> list[list[str]]:
    def as_text(value: Any) -> str:
        if pd.isna(value):
            return ""
        return f"{value:.6g}" if isinstance(value, float) else escape(printable(str(value)))

    return [list(map(as_text, row)) for row in (table.columns, *table.itertuples(index=False))]

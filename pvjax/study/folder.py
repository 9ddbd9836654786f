"""A comparison as a folder of tables and figures."""

from pathlib import Path

import pandas as pd

from pvjax.io import write
from pvjax.io.output import replacing
from pvjax.plot.comparison import box_plot, convergence_plot
from pvjax.study.markup import latex, markdown
from pvjax.study.summary import Summary


def write_comparison(
    folder: Path, runs: pd.DataFrame, history: pd.DataFrame, summary: Summary
) -> None:
    tables = {
        "runs.parquet": runs,
        "history.parquet": history,
        "summary.csv": summary.losses,
        "ranks.csv": summary.ranks,
        "wilcoxon.csv": summary.tests,
    }
    for name, table in tables.items():
        write(table, folder / name)
    for name, markup in (("summary.md", markdown), ("summary.tex", latex)):
        with replacing(folder / name) as draft:
            draft.write_text(f"{markup(summary.losses)}\n{markup(summary.ranks)}", encoding="utf-8")
    figures = {"convergence.png": convergence_plot(runs, history), "boxes.png": box_plot(runs)}
    for name, figure in figures.items():
        with replacing(folder / name) as draft:
            figure.savefig(draft, format="png", dpi=150)

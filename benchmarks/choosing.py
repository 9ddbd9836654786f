"""How often each search reaches the single-diode optimum of the classic curves, 30 runs each.

python benchmarks/choosing.py [NAME...]
"""

import sys

import numpy as np

import pvjax


def main() -> None:
    curves = pvjax.datasets.classic()
    runs = pvjax.compare(curves, sys.argv[1:] or "all", runs=30, progress=sys.stderr.isatty())
    optimum = pvjax.fit(curves).set_index("curve_id")["loss"]
    best = np.minimum(
        runs["curve_id"].map(optimum), runs.groupby("curve_id")["loss"].transform("min")
    )
    runs["ratio"] = runs["loss_search"] / best
    runs["alone"], runs["polished"] = runs["ratio"] <= 1.001, runs["loss"] <= 1.001 * best
    table = runs.groupby("search").agg({"ratio": "median", "alone": "mean"})
    table["polished_worst_curve"] = (
        runs.groupby(["search", "curve_id"])["polished"].mean().groupby("search").min()
    )
    print(table.sort_values("ratio").round(3).to_string())
    print(
        f"No search at all: {(runs['curve_id'].map(optimum) / best).max():.6f} times the best loss"
    )


if __name__ == "__main__":
    main()

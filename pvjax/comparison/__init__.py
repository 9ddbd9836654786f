"""Compare searches on curves, or datasheet methods with the best fit.

`api.compare` runs the searches through the engine of `fit`. `summary` makes the statistics of those
runs, and `folder` writes them for the command line. `datasheet_methods` stands apart from these.
"""

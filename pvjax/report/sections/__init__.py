"""The parts of the page, in its order: `comparison`, `summary`, `explorer` and `trend`."""

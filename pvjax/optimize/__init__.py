"""Searches and polishes, which minimise in a box and know nothing of photovoltaics.

Both get their function as a `bounded_problem.BoundedProblem`, and are written in JAX for one
problem. The caller adds `vmap` and `jit`.

- A search is a metaheuristic. `protocol` says what it must have, and `driver.minimize` runs it.
  `searches/` has a folder for each family and a file for each algorithm. They share `operators`
  (draws and schedules), `selection` (which points are kept), `bound_rules` and `keys`.
- A polish is a local method that uses derivatives. `polishes/` has them, with their own protocol.
- `compose` makes a search of other searches and polishes.
- `lifting` makes the numbers among their settings arguments of a program, with `placeholders`.
- `catalogue` has the public functions, which find all of these by name and check their settings.
"""

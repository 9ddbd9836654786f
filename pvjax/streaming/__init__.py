"""Fit files that are larger than memory, so that a run which is cut off can resume.

A *piece* is a whole file or a span of one. A *partition* is the pieces that are read at once. Its
curves are fitted and kept on disk in one or more *chunks*. `api.fit_files` takes these steps:

1. `identity` hashes the inputs and the options, which tell one job from another.
2. `partitions` groups the pieces, and says how many chunks each partition has.
3. `scheduler` hands out a task for each chunk that is missing, or that read its file wrongly.
4. `task` reads and fits a chunk: on `local` threads, or on a `worker` of a Dask `cluster`.
5. `resume_folder` keeps the finished chunks, in a format that is released.
6. `merge` joins them into one table.

To append, `earlier_table` checks and copies the table on disk, `recognition` finds which of the
job's rows it has already, and `appending` gives the others their keys.
"""

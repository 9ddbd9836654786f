"""Containers that compiled libraries parse: HDF5, MATLAB, `.xls` and `.ods`.

A damaged file can crash such a library, or make it hang or take all memory. So `process` runs
`hdf5`, `matlab` and `sheets` in a second process, whose main loop is in `__main__`. `messages` is
what the two processes say to each other.
"""

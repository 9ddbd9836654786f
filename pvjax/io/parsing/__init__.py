"""Bytes to tables of cells. Nothing here knows what a curve is.

`documents.open_document` tells the format from the bytes. Parquet and DataFrames become a
`table.Table` at once, in `frames`, and so does JSON that is one table, in `json_tables`.

HDF5 and MATLAB (both in `native/`), xarray (in `labelled`) and other JSON become `nodes`. `members`
gives those one spelling, and `trees` makes tables of them, with `arranging` for each group and
`stacks` for arrays of many curves. `contents` holds the tables, and says what was left out.

`workbooks` makes a text of each sheet's `cells`. Text goes through these:

1. `decoding` gives whole lines of UTF-8.
2. `dialect` finds the separator and the decimal mark, and `rows` cuts lines into cells.
3. `grid` says which cells hold numbers.
4. `finding` finds the tables by their stretches of numbers, and `headers` their headings. Tables of
   records are found by their headings instead, in `named`.

`numbers`, `lists`, `dates` and `units` read single cells, and `arrays` has helpers for Arrow.
"""

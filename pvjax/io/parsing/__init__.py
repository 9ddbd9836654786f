"""Bytes to tables of cells. Nothing here knows what a curve is.

`documents.open_document` tells the format from the bytes. Parquet, JSON and DataFrames become a
`table.Table` at once, in `frames`. Text, and each sheet of a workbook, goes through these:

1. `decoding` gives whole lines of UTF-8.
2. `dialect` finds the separator and the decimal mark, and `rows` cuts lines into cells.
3. `grid` says which cells hold numbers.
4. `finding` finds the tables by their stretches of numbers, and `headers` their headings. Tables of
   records are found by their headings instead, in `named`.

`numbers`, `lists`, `dates` and `units` read single cells, and `arrays` has helpers for Arrow.
"""

"""What cells mean for I-V curves.

The layouts use these to make `raw_curves.RawCurves`:

- `labels` says what a heading names, and `header_values` what a file states around its tables.
- `pairing` finds the columns of voltage and current.
- `grouping` and `sweeps` find where one curve ends, and `per_curve` adds the other columns.

`finishing` then applies the factors from `scales` and the signs from `signs`, and `drafts` turns
what it makes of one file or of many into `Curves`.
"""

"""What cells mean for I-V curves.

The layouts use these to make `raw_curves.RawCurves`:

- `labels` says what a heading names, and `header_values` what a file states around its tables.
- `channels` describes each column, `pairing` finds those of voltage and current, and `evidence`
  checks a pairing that had to be guessed.
- `grouping` and `sweeps` find where one curve ends, and `per_curve` adds the other columns.

`finishing` then applies the factors from `scales`, the signs from `signs` and the values from
`conditions`, and `drafts` turns what it makes of one file or of many into `Curves`.
"""

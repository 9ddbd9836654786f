"""`pvjax.calibrate`: curves or key points in, one `Module` out. This package works on tables.

`api.calibrate` checks its `options`. In `prepare/`, `measurements` reads the input, `conversions`
converts its conditions, and `selection` makes `Observations` of the rows that can be used. The
arithmetic on those is in `pvjax.joint`. `trend` and `correct` take their input in the same way,
and so does `weather`, which makes the table of `pvjax predict`.
"""

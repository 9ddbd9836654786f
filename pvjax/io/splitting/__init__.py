"""Large files in pieces that can be read apart, in any process.

`reading.cut` makes the `piece.Piece`s of a file, with `text` or `parquet`, at the `SplitPoints`
that its layout allows. `reading.read_piece` reads one as if it were a whole file, and records the
guesses that all pieces must share.
"""

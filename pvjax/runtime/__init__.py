"""Compile functions and run them over many rows. This package knows no reader and no circuit.

- Programs: `compiled` makes each once, `compiler` runs XLA, and `program_store` keeps it on disk.
- Rows: `batching` pads them on the host, `transfer` moves them, and `tiles` loops inside a program.
- Devices: `devices` chooses them, `threads` feeds them, and `placement` gives a process its card.
- Failure: `fallback` finishes on the CPU what a GPU could not, `scope` warns once in a job, and
  `forks` refuses a process in which JAX would hang.
"""

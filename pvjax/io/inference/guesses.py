"""The names that streaming takes from `pvjax.io.guesses`."""

from pvjax.io.guesses import Record as Record, outcome as outcome

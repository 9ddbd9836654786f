"""Compare searches on curves, or datasheet methods with the best fit."""

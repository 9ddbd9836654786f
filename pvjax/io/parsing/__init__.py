"""Bytes to grids and tables of cells. Nothing here knows what a curve is."""

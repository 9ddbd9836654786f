"""Reproduce the printed figures of the papers, one paper a file."""

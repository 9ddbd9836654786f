"""Compiling functions and running them over many rows. Knows no reader and no circuit."""

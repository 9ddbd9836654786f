"""Comparing optimisers, and reproducing the papers."""

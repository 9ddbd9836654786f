"""Searches and polishes that minimise in a box and know nothing of photovoltaics."""

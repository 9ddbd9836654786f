"""Curves that come with pvjax: four measured classics, and a simulated year."""

from pvjax.datasets._classic import classic
from pvjax.datasets._simulated import simulated_year

__all__ = ["classic", "simulated_year"]

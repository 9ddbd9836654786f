"""Diode-model parameters from photovoltaic I-V curves, in bulk.

The public names are listed in `__init__.pyi`. They load on first use, so that importing pvjax is
quick and changes no setting of JAX.
"""

from pvjax.lazy import load_on_use

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = load_on_use(__name__)

"""Orbits and Mercury's gravity field from BepiColombo's Doppler and accelerometer data.

The names in `__all__` are the public API; `__init__.pyi` lists them, and each is imported on first
use. Everything else may change between releases.
"""

from importlib.metadata import version

import lazy_loader

__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name != "models"]
__version__ = version("mpo-od")

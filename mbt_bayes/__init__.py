"""Bayesian fitting of Markovian binary trees to demographic data.

The public names are listed in ``__init__.pyi``, where editors find their types. Each is imported
when first used, so that nobody waits for PyMC who does not sample.
"""

import lazy_loader

from mbt_bayes.backend import home as _home

__version__ = "0.2.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

_home.replace_unusable_folders()

"""Learn the growth law g in du/dt = u g(u), and the noise law, from noisy growth curves."""

import sys

import lazy_loader

if "numpyro" in sys.modules:
    from binn_ppl import _import_order  # noqa: F401

__version__ = "0.4.0"
# JAX takes seconds to import, and reading a file or showing the help needs none of it.
# The public names are in __init__.pyi.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

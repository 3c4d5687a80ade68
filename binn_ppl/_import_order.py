"""Makes NumPyro whole when ArviZ 1.x was imported first.

ArviZ registers JAX and NumPyro as lazy modules. Importing a subpackage of a lazy module runs it
twice, and the second ``numpyro.distributions`` lacks the attribute that `numpyro.factor` reads.
"""

import importlib

for _name in ("jax", "numpyro"):
    # Reading any attribute loads a lazy module in the right order.
    _ = importlib.import_module(_name).__version__

# In case the user's own imports already took the wrong one.
vars(importlib.import_module("numpyro.distributions")).setdefault(
    "distribution", importlib.import_module("numpyro.distributions.distribution")
)

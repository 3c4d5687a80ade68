"""The one NumPyro model and its parts: settings, scaling, networks and noise."""

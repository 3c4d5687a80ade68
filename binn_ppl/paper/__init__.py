"""The studies and figures of Crossley & Baker, on the public interface."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

"""A differentiable full-wave solver for antenna arrays.

The public API is the names in `__init__.pyi`; whatever starts with an underscore is private. They
are imported on first use, so that the command line starts quickly.
"""

import lazy_loader as _lazy_loader

__version__ = "1.0.0"
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)

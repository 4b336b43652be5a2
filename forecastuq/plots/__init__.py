"""Figures of a result. Each function draws on `ax`, or on new axes, and returns the axes.

`model` defaults to the headline model, and `site` is needed only if there are several. The
functions are imported when first used, so that the palette can be had without matplotlib.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

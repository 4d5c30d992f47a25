"""Make maketables read a fit through its plug-in protocol.

maketables 0.2 tries its reader for statsmodels before that protocol, and that reader accepts any
object with ``params``, ``bse`` and ``pvalues``. It would list a curve's B-spline coefficients,
which mean nothing to a reader. So vcm puts the protocol's reader first, for its own results alone.
"""

import sys
from functools import cache
from types import ModuleType


def prefer_plug_in(kind: type) -> None:
    """Give the protocol precedence for this class, if the user has imported maketables."""
    if (extractors := sys.modules.get("maketables.extractors")) is not None:
        _register(extractors, kind)


@cache
def _register(extractors: ModuleType, kind: type) -> None:
    # The public register_extractor() could only put the reader last. If a later version of
    # maketables lacks these names, it is left as it is.
    registry = getattr(extractors, "_EXTRACTOR_REGISTRY", None)
    if isinstance(registry, list) and hasattr(extractors, "PluginExtractor"):
        reader = extractors.PluginExtractor()
        reader.can_handle = lambda model: isinstance(model, kind)
        registry.insert(0, reader)

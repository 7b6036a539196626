"""A distribution in a few numbers, for certificates and for reuse."""

from bayesgum.results.compact.distribution import Compact, FitError
from bayesgum.results.compact.fitting import compact
from bayesgum.results.compact.input import from_compact

__all__ = ["Compact", "FitError", "compact", "from_compact"]

__version__ = "0.4.0"

SAMPLING_VERSION = 3
"""The version of what a seed draws, and of the controls that prices use.

A store records it, and is continued with the version that began it. Raise it for any change that is
larger than rounding or the tolerance of the model reduction. In version 2 the default scheme draws
by the two-root method, not by inversion. Version 1 does too, and has no `price_controls`.
"""

SUMS_VERSION = 1
"""The version of what a record's sums mean. `lhdist.engine.old_records` reads the earlier ones."""

SCHEMES_WITHOUT_PRICE_CONTROLS = ("clp", "ivi", "euler", "euler-implicit")
"""The schemes of release 0.2.0. A job that names one, a step and a seed keeps its prices."""

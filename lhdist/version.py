__version__ = "0.3.0"

SAMPLING_VERSION = 2
"""The version of what a seed draws and of what a record's sums mean.

Chunks of different versions are never mixed. Raise it for any change that is larger than rounding
or the tolerance of the model reduction. Version 1 has no `price_controls`, and is otherwise the
same, so a store of that version is continued without them.
"""

SCHEMES_WITHOUT_PRICE_CONTROLS = ("clp", "ivi", "euler", "euler-implicit")
"""The schemes of release 0.2.0. A job that names one, a step and a seed keeps its prices."""

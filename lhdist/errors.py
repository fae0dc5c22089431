"""What lhdist raises and warns of. Every message gives the cause, then the remedy."""


class InputError(ValueError):
    """A job, book, curve, store or option can't be used as given. The exit status is 2."""


class RunError(RuntimeError):
    """A computation started and could not finish. The exit status is 1."""


class AccuracyWarning(UserWarning):
    """A result may be further from the truth than its standard error suggests."""

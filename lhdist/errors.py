"""The exceptions and the warning of lhdist. Every message gives the cause, and then the remedy."""


class InputError(ValueError):
    """A job, book, curve, store or option can't be used as given.

    The `lhdist` command prints the message and exits with status 2.

    Examples
    --------
    >>> try:
    ...     lhdist.run("job.toml", overrides={"model.rho": 2})
    ... except lhdist.InputError as error:
    ...     print(error)
    job.toml, model.rho: 2 ...
    """


class RunError(RuntimeError):
    """A computation started and could not finish, for example because its workers were lost.

    A store keeps its finished chunks, so the same call resumes the run. The `lhdist` command
    prints the message and exits with status 1.

    Examples
    --------
    >>> try:
    ...     result = lhdist.run("job.toml", "run.zarr")
    ... except lhdist.RunError:
    ...     result = lhdist.open("run.zarr", partial=True)
    """


class AccuracyWarning(UserWarning):
    """A result may be further from the true value than its standard error suggests.

    A result also keeps the text of its warnings, in `attrs["diagnostics"]["warnings"]`.

    Examples
    --------
    Make a script stop at any such warning:

    >>> import warnings
    >>> warnings.simplefilter("error", lhdist.AccuracyWarning)
    """

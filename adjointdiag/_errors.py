"""The package's own exceptions and warnings."""


class InputError(ValueError):
    """The data, a setting or a plugin cannot be used. The message names the cause and the remedy."""


class InputWarning(UserWarning):
    """The data can be used, but may not mean what they seem to."""


class ConvergenceWarning(UserWarning):
    """A result was returned with ``converged`` false on some level."""


class StackError(ImportError):
    """DOLFIN, or something built on it, is missing or broken."""

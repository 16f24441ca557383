"""The package's own exceptions and warnings."""


class InputError(ValueError):
    """The data, a setting or a plugin cannot be used. The message names the cause and the remedy."""


class SharedCauseError(InputError):
    """A fault that several variables may have at once. Of those with one ``cause``, one is reported."""

    def __init__(self, message: str, cause: str = "") -> None:
        super().__init__(message)
        self.cause = cause


class InputWarning(UserWarning):
    """Something about the data is worth knowing. It is stored in the result too."""


class ConvergenceWarning(UserWarning):
    """A result was returned, but it is flagged: it fell short, or its input is in doubt."""


class StackError(ImportError):
    """DOLFIN, or something built on it, is missing or broken."""

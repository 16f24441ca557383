from .._inspection import describe
from .._reading import Data, ReadOptions


class _Text(str):
    """Shown as it reads, at a prompt and in a notebook."""

    def __repr__(self) -> str:
        return str(self)


def inspect(data: Data, *, reading: ReadOptions | None = None) -> str:
    """Say what the data hold, what is assumed of them, and which closures can run. Nothing is solved."""
    return _Text(describe(data, reading))

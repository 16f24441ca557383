"""What `inspect` says of an input."""

from .description import describe

__all__ = ["describe"]

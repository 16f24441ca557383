"""What the user says about the input, where the files do not say it themselves."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read the input."""

    variables: Mapping[str, str] = field(default_factory=dict)
    region: tuple[float, float, float, float] | None = None
    periodic: str | None = None

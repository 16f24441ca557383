"""Data that come with the package. The file's ``history`` attribute holds the commands that made it."""

from pathlib import Path

THREE_LAYER: Path = Path(__file__).with_name("three_layer.nc")
"""Time means of the three-layer double gyre on 257 × 257 nodes, with time blocks."""

__all__ = ["THREE_LAYER"]

"""Data that come with the package. Each NetCDF file's ``history`` attribute says how it was made."""

from pathlib import Path

CHANNEL: Path = Path(__file__).with_name("channel.nc")
"""Five two-year means of an eddying channel from MITgcm, on 96 × 56 × 8 cells of 20 km."""

CHANNEL_TRACERS: Path = Path(__file__).with_name("channel_tracers.nc")
"""Five passive tracers in that channel, as the means of its first four years and of the next six."""

COARSE_CHANNEL: Path = Path(__file__).with_name("coarse_500")
"""MITgcm's folder for that channel at 60 km, with GM's κ at 500 m²/s: the inputs, and two six-year means."""

THREE_LAYER: Path = Path(__file__).with_name("three_layer.nc")
"""Time means of the three-layer double gyre on 257 × 257 nodes, with time blocks."""

__all__ = ["CHANNEL", "CHANNEL_TRACERS", "COARSE_CHANNEL", "THREE_LAYER"]

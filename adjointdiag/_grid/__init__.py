"""Cells, faces, metrics, seams and the fold. Nothing here knows of a file or a model."""

from .cells import CellGrid, CellLevel, Grid

__all__ = ["CellGrid", "CellLevel", "Grid"]

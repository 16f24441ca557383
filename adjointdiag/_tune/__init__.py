"""Tune a coarse model's κ: the real model gives the bias, and its linearised equations the step."""

"""From a result to the field that a model reads: on its grid and levels, finite, and never negative."""

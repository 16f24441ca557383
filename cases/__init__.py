"""The paper's experiments, and ours. Run one from the repository with ``python -m cases.NAME``."""

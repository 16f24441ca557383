"""Run as ``python -m benchmarks.NAME``. Each prints ratios to baselines measured in the same run."""

import os

# One core for every contender. BLAS reads this when it is loaded.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

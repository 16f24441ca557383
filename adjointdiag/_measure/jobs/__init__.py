"""Who runs each fit, and what is kept of it: workers, checkpoints, and the gathering of a result."""

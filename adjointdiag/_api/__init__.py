"""The public functions, one to a module. ``adjointdiag`` exports them."""

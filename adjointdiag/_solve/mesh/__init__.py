"""A level as nodes or as cells, behind the one interface of ``Mesh``, in NumPy alone."""

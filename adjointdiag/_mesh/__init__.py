"""P1 finite elements on a structured grid with land, and the force function, in NumPy alone."""

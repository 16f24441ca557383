"""From the headers: which variable plays which role, and what the grid is."""

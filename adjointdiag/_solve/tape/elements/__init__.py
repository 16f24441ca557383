"""A plugin on nodes: DOLFIN compiles and assembles its forms."""

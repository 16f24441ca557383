"""The things that κ is fitted to, each as a class that turns the input's levels into observations on a mesh.

`TracerFlux` is for diffusion along a level. The three others are for GM: `QuasiGeostrophicStress`,
`StreamfunctionAtDepth` and `StreamfunctionOnIsopycnals`.
"""

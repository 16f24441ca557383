"""From observations, a closure and a norm to a pyadjoint ``ReducedFunctional``."""

"""Physical constants that several parts share."""

HEAT_CAPACITY = 1035.0 * 3992.0
"""That of a cubic metre of sea water, in J/K."""
SVERDRUP = 1e6
"""In m³/s."""

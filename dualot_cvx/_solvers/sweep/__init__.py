"""The sweep solver: the dual as a function of Φ[0] alone."""

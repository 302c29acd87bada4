"""The solvers. Each takes a problem and a `Monitor`, and gives an `Outcome`."""

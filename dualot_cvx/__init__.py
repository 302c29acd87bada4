"""Dynamic optimal transport on CVXPY."""

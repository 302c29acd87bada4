"""The dual and the primal as CVXPY programs."""

"""The certificate, the path and the solution."""

"""Checks, errors, display, threads and cone data, which know nothing of transport."""

"""Errors, files, ranks and the clock: what every layer needs."""

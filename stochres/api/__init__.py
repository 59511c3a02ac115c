"""The public functions. Import them from `stochres`."""

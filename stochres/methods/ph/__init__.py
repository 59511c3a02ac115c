"""Progressive hedging, on mpi-sppy's PH."""

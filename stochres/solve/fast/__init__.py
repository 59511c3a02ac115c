"""Optional searches in compiled code: annealing, the feeder search and the price search."""

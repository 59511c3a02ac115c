"""What proves bounds: master problems, stages, Benders cuts and whole feeders."""

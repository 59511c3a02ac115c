"""The ways to draw scenarios. They stand alone, so that `--help` need not load numpy."""

SAMPLINGS = ("kmeans", "per-period", "days", "synthetic")

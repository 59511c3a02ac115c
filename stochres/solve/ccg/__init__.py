"""Column-and-constraint generation."""

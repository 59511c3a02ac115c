"""The extensive form for other people's solvers: as a Pyomo model, and as a file."""

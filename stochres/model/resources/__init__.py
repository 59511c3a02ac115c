"""One module per resource: its variables, its limits and its injection at a bus."""

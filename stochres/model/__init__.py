"""The Pyomo model, one module per constraint family."""

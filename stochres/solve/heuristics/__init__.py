"""Heuristics that need no MILP and no compiler. They only propose plans; the gate admits them."""

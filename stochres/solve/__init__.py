"""What the methods share: the best plan, the proven bound, the budget and the MILP solver."""

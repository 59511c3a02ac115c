"""The reduced model that ccg and ph share: scenario generation and Benders cuts."""

"""Sampling statistics of a plan: its true cost, its gap, and what information is worth."""

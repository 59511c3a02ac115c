"""Stochastic restoration planning for storm-damaged distribution grids."""

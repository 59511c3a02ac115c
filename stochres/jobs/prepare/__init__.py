"""Placing mobile units and crews before a storm, when the damage is still unknown."""

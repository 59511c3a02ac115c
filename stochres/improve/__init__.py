"""Improving a plan by small MILPs over its neighbourhood."""

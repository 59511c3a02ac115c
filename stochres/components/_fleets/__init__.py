"""Fleets of mobile generators and batteries, beyond the paper's MEGs."""

from stochres.components._fleets._component import components

__all__ = ["components"]

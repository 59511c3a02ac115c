"""Fleets of mobile generators and batteries, beyond the paper's MEGs."""

from stochres.resources.fleets.component import components

__all__ = ["components"]

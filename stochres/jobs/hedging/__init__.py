"""One driver for every decision that is made before the damage is known."""

"""The methods ccg, ef and ph, and what they do first and last."""

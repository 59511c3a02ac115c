"""The methods that search for a plan: ccg, ef and ph."""

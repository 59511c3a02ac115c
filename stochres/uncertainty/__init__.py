"""From a history to a scenario set."""

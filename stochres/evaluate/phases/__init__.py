"""A plan in the full unbalanced power flow, and in the files of other tools."""

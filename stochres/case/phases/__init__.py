"""What a case knows of each phase, and the unbalanced power flow built from it."""

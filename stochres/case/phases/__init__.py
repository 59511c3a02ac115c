"""What a case knows of each phase."""

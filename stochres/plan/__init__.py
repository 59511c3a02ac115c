"""The plan, its file and its switching sequence."""

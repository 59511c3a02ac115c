"""OpenDSS scripts."""

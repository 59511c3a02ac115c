"""Where to invest before the storm season."""

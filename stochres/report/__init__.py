"""Terminal summary, tables and the HTML page."""

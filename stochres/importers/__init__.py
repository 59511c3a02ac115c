"""Networks in other tools' formats, turned into case folders."""

"""One module per command. Its `define(command)` adds the parser, with `run` as a default."""

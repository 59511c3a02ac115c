"""One module for each command, with a function `define`. None loads anything heavy."""

"""The built-in resources and rules: one module or package for each."""

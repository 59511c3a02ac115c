"""Planning on from where a restoration stands."""

"""Everything that people must do to carry a plan out."""

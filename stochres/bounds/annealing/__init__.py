"""A fast search for good plans. It proposes; only the check and the MILP decide."""

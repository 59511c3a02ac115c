"""The linear power flow of an unbalanced network, with each zone reduced to its ports."""

"""A fixed plan against scenarios: rules, recourse and AC power flow."""

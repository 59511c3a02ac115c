"""The full AC power flows: balanced by power-grid-model, and unbalanced by OpenDSS."""

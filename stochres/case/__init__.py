"""What the user describes: network, resources and event; reading and importing it."""

"""What the user describes: the network, its resources and the event."""

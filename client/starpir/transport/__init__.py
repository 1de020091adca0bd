"""TLS channels, and calls to many nodes at once."""

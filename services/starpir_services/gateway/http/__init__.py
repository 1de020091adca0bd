"""The gateway over HTTP, with JSON bodies."""

"""A sidecar that runs the client for programs in any language."""

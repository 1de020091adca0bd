"""What the servers share: start, stop, identity, admission, health, metrics and logs."""

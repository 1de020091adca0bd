"""The servers, the publisher and the command line."""

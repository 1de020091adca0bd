"""Private information retrieval: the client SDK."""

"""The byte layouts that parties exchange: bytes in, values out."""

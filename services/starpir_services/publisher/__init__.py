"""Encodes datasets, uploads them, and reads them back."""

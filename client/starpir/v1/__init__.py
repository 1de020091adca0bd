"""Stubs generated from protos/starpir/v1 by `make stubs`."""

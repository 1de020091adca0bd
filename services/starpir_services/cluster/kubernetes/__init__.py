"""Turns a party's folder into a kustomization. `deploy` links to the one copy of the bases."""

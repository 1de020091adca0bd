"""Configuration files, the cluster's public description, and a party's credentials."""

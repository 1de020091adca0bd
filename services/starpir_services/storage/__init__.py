"""The storage node: holds one share of each dataset, and answers queries over it."""

"""Each paper's networks, and its printed numbers, which serve for comparison only."""

"""Each paper's networks, and its printed numbers, which serve for comparison only.

These modules serve the notebooks and are no part of the promised API, so they may reach into the
engines where a paper's own experiment needs it.
"""

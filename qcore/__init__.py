"""Queueing networks in numba, and the machinery that turns them into figures and verdicts."""

"""The engine that follows each job: pools, random routes, abandonment and logs."""

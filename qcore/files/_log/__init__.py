"""A CSV log, with a row for each service. docs/logs.md describes the format.

`layout` finds the columns by their `headings`, and `rows` picks the records. `times` reads each
`column` as `numbers`, `durations` or `stamps` with their `dates`. `arrivals` and `services` make
each job's times of them, and `doubts` looks for signs of a misreading.
"""

from qcore.files._log.options import Options
from qcore.files._log.reading import Reading, read

__all__ = ["Options", "Reading", "read"]

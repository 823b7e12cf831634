"""From a notebook to its files: scales, stored results, planning and execution."""

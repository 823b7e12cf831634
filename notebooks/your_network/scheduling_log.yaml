# A workshop whose times come from a log. The log is made up, by drawing from laws.
format: 1
kind: multiclass
time_unit: minutes
log: scheduling_log.csv

classes:
  - {name: cut, server: bench, gaps: log, service_time: log, next: paint}
  - {name: paint, server: booth, service_time: log}
  - {name: repair, server: bench, gaps: log, service_time: log, buffer: 12, overflow_cost: 50}

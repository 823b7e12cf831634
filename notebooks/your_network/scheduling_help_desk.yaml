# A made-up help desk. Four agents take two kinds of call, and finish each call that they begin.
# Callers hang up if they wait too long. The log is made up too: scheduling.ipynb says how.
format: 1
kind: multiclass
time_unit: minutes
log: scheduling_help_desk.csv

servers:
  - {name: agents, count: 4, preemptive: false}

classes:
  - name: outage
    server: agents
    gaps: log
    service_time: log
    patience: {law: exponential, mean: 10}
    holding_cost: 3 # for each caller and minute
    abandonment_cost: 30 # for each caller who hangs up
  - name: password
    server: agents
    gaps: log
    service_time: log
    patience: {law: exponential, mean: 5}
    abandonment_cost: 5

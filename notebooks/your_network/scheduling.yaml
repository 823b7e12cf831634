# A made-up workshop. New parts are cut, painted, and then polished at the first bench again,
# which also takes repairs. Each class is one queue, and its server chooses among its classes.
format: 1
kind: multiclass
time_unit: minutes

classes:
  - name: cut
    server: bench
    arrival_rate: 0.1
    service_time: {law: gamma, mean: 2, variance: 2}
    next: paint
  - name: paint
    server: booth
    service_time: {law: exponential, mean: 8.5}
    next: polish
  - name: polish
    server: bench
    service_time: 2.5
  - name: repair
    server: bench
    gaps: {law: exponential, mean: 12}
    service_time: {law: lognormal, mean: 5, variance: 40}
    holding_cost: 2 # for each job and minute; the default is 1

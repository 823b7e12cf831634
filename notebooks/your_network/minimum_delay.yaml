# A made-up network of five cities, in which the shortest way is not always the quickest.
format: 1
kind: packet
time_unit: seconds
packet_length: {law: exponential, mean: 12000} # bits

links: # speeds in bits a second
  - {from: Zürich, to: Basel, speed: 2e7, both_ways: true}
  - {from: Zürich, to: Bern, speed: 1e7, both_ways: true}
  - {from: Zürich, to: Luzern, speed: 1e7, both_ways: true}
  - {from: Basel, to: Bern, speed: 2e7, both_ways: true}
  - {from: Luzern, to: Bern, speed: 1e7, both_ways: true}
  - {from: Bern, to: Genève, speed: 2e7, both_ways: true}
  - {from: Basel, to: Genève, speed: 8e6, both_ways: true}

traffic: # rates in packets a second
  - {from: Zürich, to: Genève, rate: 450, both_ways: true}
  - {from: Zürich, to: Bern, rate: 420}
  - {from: Basel, to: Genève, rate: 180}
  - {from: Luzern, to: Basel, rate: 150.5}
  - {from: Bern, to: Zürich, gaps: {law: uniform, low: 0, high: 0.005}}

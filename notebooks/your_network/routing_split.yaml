# A made-up office and shop, which reach the cloud over shared links.
# Arrivals and services count packets in a slot. A bare number is a constant.
format: 1
kind: slotted

links:
  - {from: office, to: hub, service: {law: poisson, mean: 9}}
  - {from: office, to: cloud, service: {law: poisson, mean: 4}}
  - {from: shop, to: hub, service: 6}
  - {from: hub, to: cloud, service: 6, name: fibre}
  - from: hub
    to: cloud
    name: radio
    service: {law: discrete, values: [0, 40], probabilities: [7/8, 1/8]}

sources:
  - arrivals: {law: poisson, mean: 7}
    paths: # each by its links, or by its nodes
      - [office-hub, fibre]
      - [office-hub, radio]
      - [office, cloud]
  - arrivals: {law: poisson, mean: 2.5}
    paths:
      - [shop-hub, fibre]
      - [shop-hub, radio]

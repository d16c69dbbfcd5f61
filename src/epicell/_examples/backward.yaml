name: A vaccine that leaves an endemic state below R0 = 1 (Hernández 2008, example 2.3)
description: >-
  The model of Kribs-Zaleta and Velasco-Hernández. The text gives no values; with these, both the
  state free of disease and an endemic one are stable. Try 'epicell equilibria' with --vary beta=2:10.
until: 300
step: 0.1
states:
  S: {label: Susceptible}
  I: {label: Infected}
  V: {label: Vaccinated}
infected: [I]
parameters:
  beta: 6
  c: 1 # recovery
  mu: 0.01 # deaths, each replaced by a susceptible birth
  phi: 0.5 # vaccination
  theta: 0.01 # waning
  sigma: 0.1 # the risk that is left after the vaccine
cells:
  count: 10000
rules:
  - {from: S, to: I, rate: beta * total(I) / N}
  - {from: V, to: I, rate: sigma * beta * total(I) / N}
  - {from: I, to: S, rate: c + mu}
  - {from: S, to: V, rate: phi}
  - {from: V, to: S, rate: theta + mu}
initial:
  I: 30%

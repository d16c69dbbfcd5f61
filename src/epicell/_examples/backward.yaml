name: A vaccine that leaves an endemic state below R0 = 1 (Hernández 2008, example 2.3)
description: >-
  With a vaccine that protects only in part, a few cases die out, yet an infection that is already
  widespread stays for good. Bringing R0 below one is not enough to end it.
# The model is Kribs-Zaleta and Velasco-Hernández's. The source gives no values, so these are ours.
# To see both stable states: epicell equilibria backward --vary beta=2:10
until: 300
step: 0.1
states:
  S: {label: Susceptible}
  I: {label: Infected}
  V: {label: Vaccinated}
infected: [I]
parameters:
  beta: 6 # the infections that one case causes in a day, if everyone is susceptible
  c: 1 # the daily rate of recovery: 1 over the mean days of illness
  mu: 0.01 # the daily rate of deaths, each replaced by a susceptible newborn
  phi: 0.5 # the daily rate at which the susceptible are vaccinated
  theta: 0.01 # the daily rate at which the vaccine wears off
  sigma: 0.1 # the share of the risk that the vaccine leaves: 0 is full protection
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

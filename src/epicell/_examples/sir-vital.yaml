name: SIR where each death is replaced by a birth (Ibáñez 2021)
description: >-
  Everyone mixes with everyone, and those who recover stay immune. Each person who dies is replaced
  by a susceptible newborn.
until: 1100
states:
  S: {label: Susceptible}
  I: {label: Infected}
  R: {label: Recovered}
infected: [I]
parameters:
  beta: 0.5 # the infections that one case causes in a day, if everyone is susceptible
  alpha: 0.2 # the daily rate at which the illness ends, in recovery or in death
  theta: 0.4 # the share of cases that end in death
  mu: 1 / (75 * 365) # the daily rate of deaths from other causes: 1 over the days of a life
cells:
  count: 10000
rules:
  - from: S
    to: I
    rate: beta * total(I) / N
  - from: I
    to: R
    rate: alpha * (1 - theta)
  - from: I
    to: S
    rate: alpha * theta + mu
  - from: R
    to: S
    rate: mu
initial:
  I: 10%

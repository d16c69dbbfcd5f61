name: SIS where each death is replaced by a birth (Ibáñez 2021)
description: >-
  Everyone mixes with everyone, recovery leaves no immunity, and each death is replaced by a birth.
  The infection settles at a steady level.
until: 60
states:
  S: {label: Susceptible}
  I: {label: Infected}
infected: [I]
parameters:
  beta: 0.5 # the infections that one case causes in a day, if everyone is susceptible
  alpha: 0.2 # the daily rate of recovery, before lethality is taken into account
  theta: 0.4 # the lethality of the illness; in this model it only slows recovery, by that share
  mu: 1 / (75 * 365) # the daily rate of deaths from other causes: 1 over the days of a life
cells:
  count: 10000
rules:
  - {from: S, to: I, rate: beta * total(I) / N}
  - {from: I, to: S, rate: alpha * (1 - theta) + mu}
initial:
  I: 10%

name: MSEIR, with the antibodies that babies get from their mothers (Ibáñez 2021)
description: >-
  An invented disease like measles, followed for sixty years in which each death is replaced by a
  birth. Babies of mothers who have had it are immune for their first months.
# The thesis gives no values, so these are ours.
until: 60
step: 0.02
unit: year
states:
  S: {label: Susceptible}
  M: {label: Maternal immunity}
  E: {label: Exposed}
  I: {label: Infectious}
  R: {label: Recovered}
infected: [E, I]
infectious: [I]
parameters:
  beta: 400 # the infections that a case causes per year of illness, if all are susceptible
  delta: 2 # the yearly rate of losing the mother's antibodies: 2 means after half a year
  epsilon: 40 # the yearly rate of becoming infectious: 40 means after about nine days
  gamma: 50 # the yearly rate of recovery: 50 means after about a week
  mu: 1 / 50 # the yearly rate of births and of deaths: 1 over the mean lifespan
cells:
  count: 1000000
rules:
  - {from: M, to: S, rate: delta}
  - {from: S, to: E, rate: beta * total(I) / N}
  - {from: E, to: I, rate: epsilon}
  - {from: I, to: R, rate: gamma}
  - {from: [E, I, R], to: M, rate: mu}
initial:
  E: 400
  I: 300
  M: 1%
  R: 86%

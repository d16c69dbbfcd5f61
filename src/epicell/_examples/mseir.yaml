name: MSEIR, with the antibodies that babies get from their mothers (Ibáñez 2021)
description: >-
  Each death is replaced by a birth. Babies of mothers who have had the infection are immune for a
  while. The thesis gives no values, so these are invented, for a disease like measles.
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
  beta: 400
  delta: 2 # the mother's antibodies last half a year
  epsilon: 40
  gamma: 50
  mu: 1 / 50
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

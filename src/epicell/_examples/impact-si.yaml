name: SI with the impact rule (Ibáñez 2021)
description: >-
  A person falls ill for certain when the infected around them outweigh the susceptible, and
  otherwise by chance. Nobody recovers.
until: 70
states:
  S: {label: Susceptible}
  I: {label: Infected}
infected: [I]
parameters:
  beta: 0.3 # the strength of contagion: the daily risk of infection grows with it
cells:
  grid: [50, 50]
contacts:
  near: {moore: 1}
impact:
  degrees: {hops: near} # the cell itself, then one and two steps away
  rates: [1, 0.5, 0.25]
rules:
  - from: S
    to: I
    when: impact(I) > impact(S)
  - from: S
    to: I
    probability: min(1, beta * impact_share(I))
initial:
  I: 1%

name: SIR with the impact rule (Ibáñez 2021)
description: >-
  A person falls ill for certain when the infected around them outweigh the susceptible, and
  otherwise by chance. Those who recover stay immune.
until: 30
states:
  S: {label: Susceptible}
  I: {label: Infected}
  R: {label: Recovered}
infected: [I]
parameters:
  beta: 0.3 # the strength of contagion: the daily risk of infection grows with it
  alpha: 0.2 # the chance of recovering in a day; raising it also lowers the risk of infection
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
    probability: min(1, beta / alpha * impact_share(I))
  - from: I
    to: R
    probability: alpha
initial:
  I: 1%

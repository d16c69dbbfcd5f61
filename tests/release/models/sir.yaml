name: Influenza on a grid
description: >-
  Each person meets the eight around them, and those who recover stay immune. The scenarios try
  masks and a vaccination campaign.
until: 120
states:
  S: {label: Susceptible}
  I: {label: Infected}
  R: {label: Recovered}
infected: [I]
parameters:
  beta: 0.1 # the chance that one infected neighbour passes the infection on in a day
  c: 0.2 # the chance of recovering in a day
cells:
  grid: [100, 100]
contacts:
  near: {moore: 1, border: periodic}
rules:
  - from: S
    to: I
    probability: contagion(beta)
  - from: I
    to: R
    probability: c
initial:
  I: 10
scenarios:
  masks:
    parameters: {beta: 0.7 * beta}
  vaccination:
    interventions:
      campaign:
        at: 10
        move: {from: S, to: R, share: 40%}

name: An infection that leaves no immunity
description: >-
  Those who recover can fall ill again, so the infection settles at a steady level.
until: 100
states:
  S: {label: Susceptible}
  I: {label: Infected}
infected: [I]
parameters:
  beta: 0.06 # the chance that one infected neighbour passes the infection on in a day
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
    to: S
    probability: c
initial:
  I: 20

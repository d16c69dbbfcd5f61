name: A wall inside a torus (Hernández 2008, example 4.6)
description: >-
  A wall stands in the middle of a map whose opposite edges are joined. Those beside it have fewer
  contacts, and the infection has to go round it.
until: 200
states:
  S: {label: Susceptible}
  I: {label: Infected}
infected: [I]
parameters:
  beta: 0.02 # the chance that one infected neighbour passes the infection on in a day
  c: 0.5 # the chance of recovering in a day
cells:
  grid: [100, 200]
  where: not (10 <= row < 90 and 99 <= col < 102)
contacts:
  near: {moore: 3, border: periodic}
rules:
  - from: S
    to: I
    probability: contagion(beta)
  - from: I
    to: S
    probability: c
initial:
  I: 1

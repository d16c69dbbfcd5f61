name: R0 below one, yet above one in 90% of cells (Hernández 2008, example 5.5)
description: >-
  Nine people in ten would each infect more than one other, and the careful tenth almost nobody. The
  population's R0 is just below one, which hides the risk on most of the map.
until: 100
states:
  S: {label: Susceptible}
  I: {label: Infected}
infected: [I]
parameters:
  beta: 0.000001 if careful else 0.055 # the daily chance of infecting each neighbour
  c: 0.4 # the chance of recovering in a day
cells:
  grid: [100, 200]
  attributes:
    careful: col < 20
contacts:
  near: {moore: 1, border: periodic}
rules:
  - from: S
    to: I
    probability: contagion(source.beta)
  - from: I
    to: S
    probability: c
initial:
  I: 1

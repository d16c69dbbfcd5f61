name: Neighbourhoods that alternate in time (Hernández 2008, example 6.7)
description: >-
  Each person meets 48 neighbours one day and 24 the next. The infection has only just enough
  contacts to grow.
# The source gives no beta, so this one is ours.
until: 50
states:
  S: {label: Susceptible}
  I: {label: Infected}
infected: [I]
parameters:
  beta: 0.008 # the chance that one infected neighbour passes the infection on in a day
  c: 0.2 # the chance of recovering in a day
cells:
  grid: [20, 50]
contacts:
  near: {moore: 3 if t % 2 == 0 else 2, border: periodic} # step 1 starts at t = 0
rules:
  - {from: S, to: I, probability: contagion(beta)}
  - {from: I, to: S, probability: c}
initial:
  I: 1

name: Neighbourhoods that alternate in time (Hernández 2008, example 6.7)
description: Odd steps have 48 neighbours and even steps 24. The text gives no beta.
until: 50
states:
  S: {label: Susceptible}
  I: {label: Infected}
infected: [I]
parameters:
  beta: 0.008
  c: 0.2
cells:
  grid: [20, 50]
contacts:
  near: {moore: 3 if t % 2 == 0 else 2, border: periodic} # step 1 starts at t = 0
rules:
  - {from: S, to: I, probability: contagion(beta)}
  - {from: I, to: S, probability: c}
initial:
  I: 1

name: A wall inside a torus (Hernández 2008, example 4.6)
until: 200
states:
  S: {label: Susceptible}
  I: {label: Infected}
infected: [I]
parameters:
  beta: 0.02
  c: 0.5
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

name: An outbreak can start in only one half of the map (Hernández 2008, example 5.3)
description: >-
  One half reaches 3 cells away and the other 8. The text says only that the change is gradual, so
  its width here is ours.
until: 100
states:
  S: {label: Susceptible}
  I: {label: Infected}
infected: [I]
parameters:
  beta: 0.001
  c: 0.2
  width: 30 # of each change
  inside: min(col - 149.5, 299.5 - col) if col >= 150 else -min(col + 0.5, 149.5 - col)
  radius: min(8, max(3, 6 + 5 * inside / width))
cells:
  grid: [300, 300]
contacts:
  near: {moore: radius, reach: source, border: periodic}
rules:
  - {from: S, to: I, probability: contagion(beta)}
  - {from: I, to: S, probability: c}
initial:
  I: {cells: [[150, 225]]}

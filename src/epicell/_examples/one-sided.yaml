name: Each cell infects only the 20 on its right (Hernández 2008, example 6.6)
description: >-
  The outbreak travels along the line and falls off its end. The text prints beta = 0.012, at which
  it never grows; 0.12 gives the rise and the fall that the text describes.
until: 100
states:
  S: {label: Susceptible}
  I: {label: Infected}
infected: [I]
parameters:
  beta: 0.12
  c: 0.4
cells:
  grid: [500]
contacts:
  left: # a cell's neighbours are those who can infect it
    offsets: [-1, -2, -3, -4, -5, -6, -7, -8, -9, -10, -11, -12, -13, -14, -15, -16, -17, -18, -19, -20]
rules:
  - {from: S, to: I, probability: contagion(beta)}
  - {from: I, to: S, probability: c}
initial:
  I: {cells: [0]}

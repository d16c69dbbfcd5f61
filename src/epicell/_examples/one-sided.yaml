name: Each cell infects only the 20 on its right (Hernández 2008, example 6.6)
description: >-
  People stand in a line, and the infection can only pass to the right. The outbreak travels along
  the line and falls off its end.
# The source prints beta = 0.012, at which it never grows; 0.12 gives the course it describes.
until: 100
states:
  S: {label: Susceptible}
  I: {label: Infected}
infected: [I]
parameters:
  beta: 0.12 # the chance that one infected neighbour passes the infection on in a day
  c: 0.4 # the chance of recovering in a day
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

name: An outbreak can start in only one half of the map (Hernández 2008, example 5.3)
description: >-
  The infected reach people 3 cells away in the left half of the map, and 8 cells away in the right.
  Only on the right are there enough contacts to keep an outbreak going.
# The source says only that the change between the halves is gradual, so its width is ours.
until: 100
states:
  S: {label: Susceptible}
  I: {label: Infected}
infected: [I]
parameters:
  beta: 0.001 # the chance that one infected neighbour passes the infection on in a day
  c: 0.2 # the chance of recovering in a day
  width: 30 # the columns over which one half's reach changes into the other's
  inside: min(col - 149.5, 299.5 - col) if col >= 150 else -min(col + 0.5, 149.5 - col) # how many columns inside the right half a person is; negative in the left
  radius: min(8, max(3, 6 + 5 * inside / width)) # how many cells away a case can infect
cells:
  grid: [300, 300]
contacts:
  near: {moore: radius, reach: source, border: periodic}
rules:
  - {from: S, to: I, probability: contagion(beta)}
  - {from: I, to: S, probability: c}
initial:
  I: {cells: [[150, 225]]}

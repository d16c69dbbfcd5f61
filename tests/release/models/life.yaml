name: Conway's Game of Life
description: >-
  Not a disease, but the best-known cellular automaton. A cell is born when it has three live
  neighbours, and survives with two or three.
until: 200
unit: generation
states:
  dead: {label: Dead cell, colour: white}
  alive: {label: Live cell, colour: black}
cells:
  grid: [80, 120]
contacts:
  near: {moore: 1, border: periodic}
rules:
  - from: dead
    to: alive
    when: count(alive) == 3
  - from: alive
    to: dead
    when: not 2 <= count(alive) <= 3
initial:
  alive: 30%

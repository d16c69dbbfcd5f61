name: Conway's Game of Life
description: A cell is born with three live neighbours, and survives with two or three.
until: 200
unit: generation
states:
  dead: {colour: white}
  alive: {colour: black}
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

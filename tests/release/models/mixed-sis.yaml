name: SIS where everyone meets everyone (Hernández 2008, chapter 3)
description: >-
  A thousand people all meet each other every day, and recovery leaves no immunity. If the infection
  takes hold, it settles at about half of them.
until: 200
states:
  S: {label: Susceptible}
  I: {label: Infected}
infected: [I]
parameters:
  beta: 0.001 # the daily chance that one infected person infects any given other
  c: 0.4 # the chance of recovering in a day
cells:
  count: 1000
contacts:
  all: {everyone: true}
rules:
  - from: S
    to: I
    probability: contagion(beta)
  - from: I
    to: S
    probability: c
initial:
  I: 1

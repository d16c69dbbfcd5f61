name: Contacts halve when 1% are ill (Hernández 2008, example 6.0)
description: >-
  Each person meets 48 neighbours until one in a hundred is ill. Then an alert cuts their contacts
  to 24, and the outbreak stops growing.
until: 50
states:
  S: {label: Susceptible}
  I: {label: Infected}
infected: [I]
parameters:
  beta: 0.02 # the chance that one infected neighbour passes the infection on in a day
  c: 0.4 # the chance of recovering in a day
  radius: 3 # how many cells away a person's contacts reach, before the alert
cells:
  grid: [50, 100]
contacts:
  near: {moore: radius, border: periodic}
rules:
  - from: S
    to: I
    probability: contagion(beta)
  - from: I
    to: S
    probability: c
initial:
  I: 1
interventions:
  alert:
    when: total(I) >= 0.01 * N
    set: {radius: 2}

name: Influenza in a small school
description: >-
  An invented school of three classes. Each row of the edge list is two people and the hours
  that they spend together in a day.
until: 60
states:
  S: {label: Susceptible}
  I: {label: Infected}
  R: {label: Recovered}
infected: [I]
parameters:
  beta: 0.04 # the chance of passing it on in an hour together
cells:
  table: school-people.csv
contacts:
  school: {network: school-contacts.csv, weight: hours}
rules:
  - from: S
    to: I
    probability: contagion(beta)
  - from: I
    to: R
    after: 5
initial:
  I: {cells: [A01]}

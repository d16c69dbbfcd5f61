name: Influenza in a small school
description: >-
  One pupil brings influenza to an invented school of three classes. The more hours two people spend
  together, the likelier one is to infect the other.
# Each row of the list of contacts is two people and the hours that they share in a day.
until: 60
states:
  S: {label: Susceptible}
  I: {label: Infected}
  R: {label: Recovered}
infected: [I]
parameters:
  beta: 0.04 # the chance of passing the infection on in an hour together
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

name: Contacts halve when 1% are ill (Hernández 2008, example 6.0)
until: 50
states:
  S: {label: Susceptible}
  I: {label: Infected}
infected: [I]
parameters:
  beta: 0.02
  c: 0.4
  radius: 3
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

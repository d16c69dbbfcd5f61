name: SIS where everyone meets everyone (Hernández 2008, chapter 3)
until: 200
states:
  S: {label: Susceptible}
  I: {label: Infected}
infected: [I]
parameters:
  beta: 0.001
  c: 0.4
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

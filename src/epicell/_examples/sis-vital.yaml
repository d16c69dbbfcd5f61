name: SIS where each death is replaced by a birth (Ibáñez 2021)
until: 60
states:
  S: {label: Susceptible}
  I: {label: Infected}
infected: [I]
parameters:
  beta: 0.5
  alpha: 0.2
  theta: 0.4
  mu: 1 / (75 * 365)
cells:
  count: 10000
rules:
  - {from: S, to: I, rate: beta * total(I) / N}
  - {from: I, to: S, rate: alpha * (1 - theta) + mu}
initial:
  I: 10%

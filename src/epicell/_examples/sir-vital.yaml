name: SIR where each death is replaced by a birth (Ibáñez 2021)
until: 1100
states:
  S: {label: Susceptible}
  I: {label: Infected}
  R: {label: Recovered}
infected: [I]
parameters:
  beta: 0.5
  alpha: 0.2
  theta: 0.4
  mu: 1 / (75 * 365)
cells:
  count: 10000
rules:
  - from: S
    to: I
    rate: beta * total(I) / N
  - from: I
    to: R
    rate: alpha * (1 - theta)
  - from: I
    to: S
    rate: alpha * theta + mu
  - from: R
    to: S
    rate: mu
initial:
  I: 10%

name: Influenza in a boarding school
start: 1978-01-21
until: 14
step: 0.05
states: [S, I, R]
infected: [I]
parameters: {beta: 1, gamma: 0.3, first: 1, day: 4, span: 3}
cells: {count: 763}
rules:
  - {from: S, to: I, rate: beta * total(I) / N}
  - {from: I, to: R, rate: gamma}
initial: {I: first}
scenarios:
  closure:
    interventions:
      close: {at: day, lasts: span, set: {beta: beta / 2}}
  vaccine:
    interventions:
      jab: {at: 2, every: span, move: {from: S, to: R, share: 10%}}

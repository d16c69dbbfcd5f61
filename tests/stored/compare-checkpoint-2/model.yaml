name: A small outbreak
until: 8
states: [S, I, R]
infected: [I]
parameters: {beta: 0.6, gamma: 0.2}
cells: {count: 60}
rules:
  - {from: S, to: I, rate: beta * total(I) / N}
  - {from: I, to: R, rate: gamma}
initial: {I: 3}
scenarios:
  masks: {parameters: {beta: 0.3}}

until: 12
states: [S, I, R]
infected: [I]
cells: {grid: [8, 8]}
contacts: {near: {moore: 1}}
rules:
  - {from: S, to: I, probability: contagion(0.2)}
  - {from: I, to: R, after: 4}
initial: {I: 2}

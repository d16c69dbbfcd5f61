name: One disease under three neighbourhood systems (Ibáñez 2021)
description: >-
  The baseline has von Neumann's cross of 4 neighbours. The scenarios have Moore's square of 8,
  and a wide square of 24. Run it with 'epicell compare'.
until: 100
states:
  S: {label: Susceptible}
  I: {label: Infected}
  R: {label: Recovered}
infected: [I]
parameters:
  beta: 0.3
  alpha: 0.2 # the chance of recovering in a day
  cross: 1
  square: 0
cells:
  grid: [50, 50]
contacts:
  itself: {moore: 0}
  cross: {von_neumann: cross}
  square: {moore: square}
impact:
  degrees: [itself, cross, square] # a radius of 0 leaves a degree empty
  rates: [1, 1, 1]
rules:
  - from: S
    to: I
    when: impact(I) > impact(S)
  - from: S
    to: I
    probability: min(1, beta / alpha * impact_share(I))
  - from: I
    to: R
    probability: alpha
initial:
  I: {cells: [[25, 25], [25, 26], [26, 25]]}
scenarios:
  moore:
    parameters: {cross: 0, square: 1}
  wide:
    parameters: {cross: 0, square: 2}

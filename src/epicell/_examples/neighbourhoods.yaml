name: One disease under three neighbourhood systems (Ibáñez 2021)
description: >-
  The same disease spreads through a cross of 4 neighbours or, in the scenarios, through a square of
  8 or of 24. The neighbourhood changes the speed of the outbreak.
# The cross is von Neumann's neighbourhood and the square is Moore's. Try 'epicell compare'.
until: 100
states:
  S: {label: Susceptible}
  I: {label: Infected}
  R: {label: Recovered}
infected: [I]
parameters:
  beta: 0.3 # the strength of contagion: the daily risk of infection grows with it
  alpha: 0.2 # the chance of recovering in a day; raising it also lowers the risk of infection
  cross: 1 # the reach of the cross of neighbours: 1 holds 4 people, and 0 none
  square: 0 # the reach of the square of neighbours: 1 holds 8 people, 2 holds 24, and 0 none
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

name: An infection with an incubation period
description: >-
  Those who catch the infection carry it for some days before they can pass it on. Once they
  recover, they stay immune.
until: 200
states:
  S: {label: Susceptible}
  E: {label: Exposed}
  I: {label: Infectious}
  R: {label: Recovered}
infected: [E, I]
infectious: [I]
parameters:
  beta: 0.025 # the chance that one infectious neighbour passes the infection on in a day
  incubation: 4 # the mean days from catching the infection to being able to pass it on
  illness: 5 # the days for which a person can pass the infection on
cells:
  grid: [120, 120]
contacts:
  near: {moore: 2, border: periodic}
rules:
  - from: S
    to: E
    probability: contagion(beta)
  - from: E
    to: I
    after: gamma(4, incubation / 4)
  - from: I
    to: R
    after: illness
initial:
  I: 10

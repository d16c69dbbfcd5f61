name: SIR with ages, births and deaths (Ibáñez 2021)
description: >-
  After the outbreak, newborns with no immunity slowly take the place of those who die. Lives are
  far shorter than real ones, so that two years show the effect.
until: 730
states:
  S: {label: Susceptible}
  I: {label: Infected}
  R: {label: Recovered}
  D: {label: Dead}
infected: [I]
parameters:
  beta: 0.3 # the strength of contagion: the daily risk of infection grows with it
  alpha: 0.2 # the chance of recovering in a day; raising it also lowers the risk of infection
  birth: 0.05 # the daily chance that a birth fills a place left by a death
  mortality: {by: age, values: {0: 0.004, 60: 0.01}} # the daily chance of dying of other causes, by age
  lethality: {by: age, values: {1: 0.005, 16: 0.01, 49: 0.1, 56: 0.25}} # the daily chance that a case dies, by age
  birthday: (t + 1) % 365 == 0 # true on the last day of each year, when everyone ages
cells:
  grid: [50, 50]
  attributes:
    age: {shares: {1-15: 25%, 16-48: 45%, 49-55: 10%, 56-85: 20%}}
contacts:
  near: {moore: 1}
impact:
  degrees: {hops: near} # the cell itself, then one and two steps away
  rates: [1, 0.5, 0.25]
rules:
  - from: I
    to: D
    probability: lethality
  - from: [S, I, R]
    to: D
    probability: mortality
  - from: D
    to: S
    probability: birth
    set: {age: 1}
  - from: S
    to: I
    when: impact(I) > impact(S)
  - from: S
    to: I
    probability: min(1, beta / alpha * impact_share(I))
  - from: I
    to: R
    probability: alpha
updates:
  - when: birthday
    set: {age: age + 1}
initial:
  I: 1%
scenarios:
  no_births:
    parameters: {birth: 0}

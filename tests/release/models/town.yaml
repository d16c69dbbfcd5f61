name: Influenza in a town of 49 people (Ibáñez 2021)
description: >-
  In a tiny town, family weighs more in the risk of infection than workmates, and workmates more
  than strangers. The risk of dying of the illness rises with age.
until: 30
states:
  S: {label: Susceptible}
  I: {label: Infected}
  R: {label: Recovered}
  D: {label: Dead}
infected: [I]
parameters:
  alpha: 0.2 # the chance of recovering in a day; raising it also lowers the risk of infection
  beta: 0.3 # the strength of contagion: the daily risk of infection grows with it
  birth: 0.02 # the daily chance that a birth fills a place left by a death
  mortality: 0.005 # the daily chance of dying of other causes
  lethality: {by: age, values: {1: 0.005, 16: 0.01, 49: 0.1, 56: 0.25}} # the daily chance that a case dies, by age
  birthday: (t + 1) % 365 == 0 # true on the last day of each year, when everyone ages
  at_home: 1 # how much the household weighs in the risk of infection
  at_work: 0.5 # how much workmates and classmates weigh in the risk of infection
  elsewhere: 0.25 # how much the rest of the town weighs in the risk of infection
cells:
  table: town.csv
contacts:
  home: {groups: household}
  work: {groups: place}
  town: {everyone: true}
impact:
  degrees: [home, work, town]
  rates: [at_home, at_work, elsewhere]
rules:
  - from: I
    to: D
    probability: lethality
  - from: [S, I, R]
    to: D
    when: not birthday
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
  I: {cells: [3, 18, 29, 38, 43]}
scenarios:
  distancing:
    parameters: {at_work: 0.005, elsewhere: 0.0025}
  caution:
    parameters: {at_work: 0.05, elsewhere: 0.025}
  vaccination:
    interventions:
      elders:
        at: 1
        move: {from: S, to: R, share: 90%, where: age >= 49}

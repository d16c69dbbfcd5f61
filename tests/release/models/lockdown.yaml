name: Closing schools and workplaces when hospitals fill
description: >-
  An invented city of households, schools and workplaces, where the old are the most likely to need
  a hospital. Its scenarios weigh closures against vaccinating the old.
# Try 'epicell compare', or 'epicell run' with '--by age_group'.
start: 2025-03-01
until: 240
states:
  S: {label: Susceptible}
  E: {label: Exposed}
  I: {label: Infectious}
  H: {label: In hospital}
  R: {label: Recovered}
  D: {label: Dead}
infected: [E, I, H]
infectious: [I]
parameters:
  at_home: 0.05 # the daily chance that a case infects each member of the household
  by_day: 0.008 # the daily chance that a case infects each classmate or workmate
  elsewhere: 0.12 # about how many people a case infects in a day in the rest of the city
  mixing: # how much each age group meets each of the others around the city
    by: [age_group, source.age_group]
    values:
      child: {child: 2, adult: 0.8, elder: 0.4}
      adult: {child: 0.8, adult: 1.2, elder: 0.6}
      elder: {child: 0.4, adult: 0.6, elder: 1.2}
  severe: {by: age, values: {0: 0.005, 18: 0.03, 65: 0.2}} # the chance that a case needs a hospital, by age
  fatal: {by: age, values: {0: 0.02, 65: 0.25}} # the chance of dying once in hospital, by age
cells:
  count: 10000
  attributes:
    age: {shares: {0-17: 24%, 18-64: 62%, 65-90: 14%}}
    age_group: "'child' if age < 18 else 'adult' if age < 65 else 'elder'"
    household: floor(id / 4)
    # The old stay at home: their place is their own.
    place: floor(uniform(0, 100)) if age < 18 else floor(uniform(100, 500)) if age < 65 else -1 - id
contacts:
  home: {groups: household}
  day: {groups: place}
  city: {everyone: true}
rules:
  - {from: S, to: E, probability: home.contagion(at_home)}
  - {from: S, to: E, probability: day.contagion(by_day)}
  - {from: S, to: E, rate: elsewhere * city.exposure(mixing) / N}
  - from: E
    to: I
    after: gamma(4, 1)
  - {from: I, to: {H: severe, R: 1 - severe}, after: 6}
  - {from: H, to: {D: fatal, R: 1 - fatal}, after: 10}
initial:
  I: 10
scenarios:
  closures:
    interventions:
      closure:
        when: total(H) >= 20
        until: total(H) < 5
        set: {by_day: 0.2 * by_day, elsewhere: 0.5 * elsewhere}
  vaccination:
    interventions:
      elders:
        at: 2025-03-15
        every: 7
        move: {from: S, to: R, count: 200, where: age >= 65}

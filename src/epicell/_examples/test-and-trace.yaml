name: Test, trace and isolate in a town
description: >-
  An invented town of 10,000 meets a virus that spreads before its symptoms show. The scenarios weigh
  hospital beds against days at home, with only so many tests and calls a day.
# All the numbers are invented. Try 'epicell compare'.
until: 240
states:
  S: {label: Susceptible}
  E: {label: Exposed}
  P: {label: Infectious before symptoms}
  A: {label: Infectious without symptoms}
  I: {label: Ill}
  H: {label: In hospital}
  R: {label: Recovered}
infected: [E, P, A, I, H]
infectious: [P, A, I]
parameters:
  at_home: 0.05 # the daily chance that a case infects each member of the household
  by_day: 0.006 # the daily chance that a case infects each classmate or workmate
  elsewhere: 0.005 # the daily chance that a case infects each of its other acquaintances
  severe: {by: age, values: {0: 0.005, 18: 0.03, 65: 0.2}} # the chance that someone ill needs a hospital, by age
  tests: 0 # the most cases that can be confirmed in a day
  calls: 0 # the most contacts that can be traced in a day
  first_day: 0 # the day on which testing starts
  quarantine: 10 # the days for which cases and their contacts stay at home
cells:
  count: 10000
  attributes:
    age: {shares: {0-4: 7%, 5-17: 19%, 18-64: 61%, 65-90: 13%}}
    # Each run deals people into groups anew. Every household has an adult.
    household:
      groups: {sizes: {1: 15%, 2: 25%, 3: 22%, 4: 22%, 5: 11%, 6: 5%}, first: age >= 18}
    class:
      groups: {size: 25, where: age >= 5 and age < 18, within: age}
    workplace:
      groups: {sizes: {4: 50%, 12: 40%, 30: 10%}, where: age >= 18 and age < 65}
    willing: uniform(0, 1) < 0.7 # seven in ten would ask for a test if they fell ill
    found_on: -1 # the day of a positive test, or -1 with none
    home_until: 0 # the day on which someone may go out again
contacts:
  # Whoever stays at home still meets the household.
  home: {groups: household}
  school: {groups: class, when: t >= home_until}
  work: {groups: workplace, when: t >= home_until}
  town: {random: {mean: 12}, when: t >= home_until}
rules:
  - {from: S, to: E, probability: home.contagion(at_home)}
  - {from: S, to: E, probability: school.contagion(by_day)}
  - {from: S, to: E, probability: work.contagion(by_day)}
  - {from: S, to: E, probability: town.contagion(elsewhere)}
  - {from: E, to: P, after: "gamma(3, 1)"}
  - {from: P, to: {I: 0.7, A: 0.3}, after: 2}
  - {from: A, to: R, after: 5}
  - {from: I, to: {H: severe, R: 1 - severe}, after: 5}
  - {from: H, to: R, after: "gamma(4, 2)"}
initial:
  E: 10
interventions:
  # A result comes a day after the symptoms at the soonest.
  test:
    at: first_day
    every: 1
    move:
      from: I
      where: willing and time_in_state >= 1 and found_on < 0
      count: tests
      set: {found_on: t}
  # Tracers call the household, class and workmates of today's cases, infected or not.
  trace:
    at: first_day
    every: 1
    move:
      from: [S, E, P, A, I, R]
      where: >-
        t >= home_until and home.count(source.found_on == t)
        + school.count(source.found_on == t) + work.count(source.found_on == t) > 0
      count: calls
      set: {home_until: t + quarantine}
  # This comes last, since a case who is at home has no classmates or workmates to trace.
  isolate:
    every: 1
    move: {from: I, where: found_on == t, set: {home_until: t + quarantine}}
measures:
  beds: {max: total(H)} # the most beds in use at once
  days_at_home: {sum: total(t < home_until)} # the days of isolation and quarantine, over everyone
scenarios:
  testing:
    parameters: {tests: 10}
  tracing:
    parameters: {tests: 10, calls: 100}
  late:
    parameters: {tests: 10, calls: 100, first_day: 60}

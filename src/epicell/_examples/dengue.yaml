name: Dengue, with mosquitoes and a rainy season
description: >-
  Travellers bring dengue to an invented town of 5,000 all year, but it spreads only when the rains
  bring mosquitoes. The scenarios try a month of spraying and a lasting removal of breeding sites.
# All the numbers are invented. There is one serotype, and nobody is immune at first.
start: 2025-01-01
until: 2026-03-01
states:
  S: {label: Susceptible}
  E: {label: Exposed}
  I: {label: Infectious}
  R: {label: Recovered}
  # A cell that is not a person holds one female mosquito, or is free for the next to emerge.
  Free: {label: No mosquito, colour: grey, people: false}
  Ms: {label: Uninfected mosquitoes, people: false}
  Me: {label: Incubating mosquitoes, people: false}
  Mi: {label: Infectious mosquitoes, people: false}
infected: [E, I, Me, Mi]
infectious: [I, Mi]
parameters:
  emerging: {by: t, file: dengue-seasons.csv, column: emerging} # the new mosquitoes for each person in a day, by month
  incubation: {by: t, file: dengue-seasons.csv, column: incubation} # the days that the virus needs in a mosquito, fewer in the heat
  sites: 1 # the share of the breeding sites that are left
  lifespan: 10 # the mean days that an adult mosquito lives
  bites: 0.6 # the people that a mosquito bites in a day
  to_person: 0.5 # the chance that an infectious mosquito's bite infects a person
  to_mosquito: 0.5 # the chance that biting an infectious person infects a mosquito
  people: total(S, E, I, R) # the number of people, since N counts the mosquitoes' cells too
cells:
  count: 20000
contacts:
  town: {everyone: true}
rules:
  - {from: S, to: E, rate: bites * to_person * count(Mi) / people}
  - {from: E, to: I, after: 5}
  - {from: I, to: R, after: 5}
  - from: Free
    to: Ms
    probability: min(1, sites * emerging * people / max(1, total(Free)))
  - {from: [Ms, Me, Mi], to: Free, probability: 1 / lifespan}
  - {from: Ms, to: Me, rate: bites * to_mosquito * count(I) / people}
  # Most infected mosquitoes die before they can pass the virus on.
  - {from: Me, to: Mi, after: incubation}
initial:
  Free: 13000
  Ms: 2000
interventions:
  travellers:
    every: 7
    move: {from: S, to: E, count: 1}
scenarios:
  spraying:
    interventions:
      # Each round kills half of the adults, and leaves the larvae.
      spray:
        at: 2025-07-01
        every: 7
        until: 2025-07-29
        move: {from: [Ms, Me, Mi], to: Free, share: 50%}
  fewer_sites:
    parameters: {sites: 60%}

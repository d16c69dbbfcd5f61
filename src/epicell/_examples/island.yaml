name: An island with a lockdown for each municipality
description: >-
  An outbreak starts in the port of an invented island, and commuters carry it to the other 23
  municipalities. The scenarios lock down either the whole island or each municipality on its own.
# All the numbers are invented. Try 'epicell compare' with '--engine compartments'.
until: 365
states:
  S: {label: Susceptible}
  E: {label: Exposed}
  I: {label: Infectious}
  H: {label: In hospital}
  R: {label: Recovered}
infected: [E, I, H]
infectious: [I]
parameters:
  beta: 0.035 # the rate of infection for each daily contact who is infectious
  severe: {by: age, values: {0: 0.002, 20: 0.01, 40: 0.04, 65: 0.15}} # the share of cases who need a bed
  open: 1 # 1 while a cell's municipality is open, and 0 in a lockdown
  trigger: 300 # the infectious people in 100,000 at which a lockdown starts
cells:
  table: island.geojson
  people: population
  attributes:
    age: {shares: {0-19: 28%, 20-39: 29%, 40-64: 29%, 65+: 14%}}
map: {file: island.geojson, key: municipality}
contacts:
  # Homes, shops and visits. A little of that is in other municipalities.
  local:
    mixing: {matrix: island-local.csv, by: age}
    commuting: {flows: island-commuters.csv, by: municipality, away: 0.05}
  # Schools and workplaces, from which a lockdown keeps a municipality's residents.
  daytime:
    mixing: {matrix: island-daytime.csv, by: age}
    commuting: {flows: island-commuters.csv, by: municipality, away: 1}
    when: open
rules:
  - {from: S, to: E, rate: beta * count(I)}
  - {from: E, to: I, after: 3}
  - {from: I, to: {H: severe, R: 1 - severe}, after: 4}
  - {from: H, to: R, after: 8}
initial:
  I: {where: municipality == 'Puerto Almadía', count: 20}
measures:
  beds: {max: total(H)} # the most people in hospital at once
  days_locked: {sum: total(not open) / N} # the days that the average person spends in lockdown
scenarios:
  whole_island:
    interventions:
      lockdown:
        when: total(I) >= trigger * N / 100000
        until: total(I) < trigger * N / 100000 / 3
        set: {open: 0}
  each_place:
    interventions:
      lockdown:
        per: municipality
        when: total(I) >= trigger * N / 100000
        until: total(I) < trigger * N / 100000 / 3
        set: {open: 0}

name: Villages on a raster, with a season, travel and waning immunity
until: 40
step: 0.5
states: [S, I, R]
infected: [I]
parameters:
  season: {by: t, values: {0: 1, 15: 0.4}}
cells:
  population: villages.csv
  attributes:
    frailty: lognormal(0, 0.5)
contacts:
  near: {distance: {within: 2, weight: (1 + d) ** -2}}
  travel: {random: {mean: 3, seed: 4}}
rules:
  - {from: S, to: I, rate: season * frailty * (0.03 * near.count(I) + 0.1 * travel.share(I))}
  - from: I
    to: R
    after: uniform(2, 6)
  - {from: R, to: S, rate: 0.05, set: {frailty: frailty / 2}}
initial: {I: 3%}

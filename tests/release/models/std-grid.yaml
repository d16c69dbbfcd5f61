name: Curable and incurable infections on a grid (Pino Romero and Wainer 2021)
description: >-
  Two sexually transmitted infections, one curable and one not, spread between neighbours. A
  scenario adds immune supporters, who win others over and help the curable to recover.
# The paper gives no phi, so that one is ours.
until: 60
unit: week
states:
  S: {label: Susceptible, colour: green}
  Ic: {label: Curable infection, colour: yellow}
  Inc: {label: Incurable infection, colour: red}
  Ix: {label: Both infections, colour: pink}
  Support: {label: Support population, colour: blue}
infected: [Ic, Inc, Ix]
parameters:
  beta1: 0.15 # the weekly chance of catching the curable infection, where it is the commoner
  beta2: 0.08 # the weekly chance of catching the incurable infection, where it is the commoner
  phi1: 0.25 # the weekly chance that a curable case next to someone with both gets both
  phi2: 0.15 # the weekly chance that an incurable case next to someone with both gets both
  omega1: 0.3 # the weekly chance of cure, with no incurable neighbour or with two supporters
  omega2: 0.2 # the weekly chance of going from both to only the incurable, with none nearby
  phi: 0.25 # the weekly chance that a susceptible person beside three supporters joins them
  supporters: 0 # how many immune supporters there are at the start
cells:
  grid: [50, 50]
contacts:
  near: {moore: 1, border: periodic}
rules:
  - from: S
    to: Support
    when: count(Support) >= 3
    probability: phi
  - from: S
    to: Ic
    when: count(Ic) > count(Inc)
    probability: beta1
  - from: S
    to: Inc
    when: count(Inc) > count(Ic)
    probability: beta2
  - from: Ic
    to: S
    when: count(Inc, Ix) == 0 or count(Support) >= 2
    probability: omega1
  - from: Ic
    to: Ix
    when: count(Ix) >= 1
    probability: phi1
  - from: Inc
    to: Ix
    when: count(Ix) >= 1
    probability: phi2
  - from: Ix
    to: Inc
    when: count(Inc, Ix) == 0
    probability: omega2
initial:
  Ic: 158
  Inc: 66
  Ix: 26
  Support: supporters
scenarios:
  support:
    parameters: {supporters: 75}

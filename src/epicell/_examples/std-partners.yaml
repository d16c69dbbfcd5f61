name: Two infections among partners, with notification (after Pino Romero and Wainer 2021)
description: >-
  A curable and an incurable infection pass within invented couples that form and part. The scenarios
  tell the partners of each diagnosed case, so that they are treated too.
# From Pino Romero and Wainer, "Modelado e implementación computacional de la propagación de las
# enfermedades de transmisión sexual por autómatas celulares (Cell-DEVS)".
# The states, the first cases and the first six parameters are the paper's. The rest is invented.
until: 156
unit: week
states:
  S: {label: Susceptible, colour: green}
  Ic: {label: Curable infection, colour: yellow}
  Inc: {label: Incurable infection, colour: red}
  Ix: {label: Both infections, colour: pink}
infected: [Ic, Inc, Ix]
parameters:
  beta1: 0.15 # the weekly chance of catching the curable infection from a partner
  beta2: 0.08 # the weekly chance of catching the incurable infection from a partner
  phi1: 0.25 # the same as beta2, for someone who has the curable infection
  phi2: 0.15 # the same as beta1, for someone who has the incurable infection
  omega1: 0.3 # the weekly chance of cure in care, with only the curable infection
  omega2: 0.2 # the weekly chance of cure in care, with both infections
  diagnosed: 0.02 # the share of untreated curable infections that come into care each week
  notified: 0 # the share of a new patient's partners who are told and come for a test
  look_back: 0 # the weeks over which former partners are told too
  seeking: 0.08 # the weekly rate at which someone single finds a partner
  parting: 1 / 40 # the weekly rate at which a couple parts: 1 over the weeks that it lasts
cells:
  count: 2500
  attributes:
    sex: {shares: {female: 50%, male: 50%}}
    in_care: 0 # 1 from diagnosis until cure
    found_on: -1 # the week in which someone last came into care unprompted
contacts:
  partners:
    partnerships: {form: seeking, end: parting, most: 1, between: sex}
rules:
  # Unlike in the paper, someone with both infections passes on either, and a cure needs care.
  - {from: Ic, to: S, when: in_care, probability: omega1, set: {in_care: 0}}
  - {from: Ix, to: Inc, when: in_care, probability: omega2, set: {in_care: 0}}
  - {from: S, to: Ic, probability: "contagion(beta1, Ic, Ix)"}
  - {from: S, to: Inc, probability: "contagion(beta2, Inc, Ix)"}
  - {from: Ic, to: Ix, probability: "contagion(phi1, Inc, Ix)"}
  - {from: Inc, to: Ix, probability: "contagion(phi2, Ic, Ix)"}
initial:
  Ic: 158
  Inc: 66
  Ix: 26
interventions:
  diagnose:
    every: 1
    move: {from: [Ic, Ix], where: not in_care, share: diagnosed, set: {in_care: 1, found_on: t}}
  # Of the partners who come, those with the curable infection go into care.
  notify:
    every: 1
    move:
      from: [Ic, Ix]
      where: partners.met(look_back, source.found_on == t) > 0
      share: notified
      set: {in_care: 1}
measures:
  curable: {last: "100 * total(Ic, Ix) / N"} # the percentage with the curable infection at the end
  incurable: {last: "100 * total(Inc, Ix) / N"} # the percentage with the incurable infection at the end
scenarios:
  current:
    parameters: {notified: 50%}
  former:
    parameters: {notified: 50%, look_back: 26}

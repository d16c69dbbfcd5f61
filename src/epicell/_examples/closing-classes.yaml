name: Closing classes in an outbreak of influenza
description: >-
  Influenza spreads hour by hour through the timed contacts of an invented school of 120 pupils. The
  scenarios close either the class that has cases or the whole school.
# All the numbers are invented. Try 'epicell compare'.
unit: hour
until: 1344 # eight weeks, from a Monday at midnight
states:
  S: {label: Susceptible}
  E: {label: Exposed}
  I: {label: Infectious at school}
  Ill: {label: Ill at home}
  R: {label: Recovered}
infected: [E, I, Ill]
infectious: [I]
parameters:
  beta: 0.012 # the chance of passing the infection on in a minute face to face
  open: 1 # 1 while a pupil's class is open, and 0 while it is closed
  weekday: t % 168 < 120 # true from Monday to Friday
  closure: 168 # the hours for which a closure lasts
cells:
  table: closing-classes-pupils.csv
contacts:
  # Each row is two pupils, the minute of the day at which they meet, and for how many minutes.
  school:
    network: closing-classes-contacts.csv
    weight: minutes
    time: {column: start, unit: minute, repeat: 24} # the same day, over and over
    when: open and weekday
rules:
  - {from: S, to: E, probability: contagion(beta)}
  - {from: E, to: I, after: "gamma(4, 9)"}
  # Two in three get symptoms and stay at home. The school never learns of the rest.
  - {from: I, to: {Ill: 2 / 3, R: 1 / 3}, after: "gamma(4, 12)"}
  - {from: Ill, to: R, after: 96}
initial:
  I: 3
measures:
  days_closed: {sum: total(not open and weekday) / 24} # the school days that closures take, over all pupils
scenarios:
  classes:
    interventions:
      # With 'per', each class counts its own ill, and closes on its own.
      closure:
        per: class
        when: total(Ill) >= 2
        lasts: closure
        set: {open: 0}
  school:
    interventions:
      closure:
        when: total(Ill) >= 4
        lasts: closure
        set: {open: 0}

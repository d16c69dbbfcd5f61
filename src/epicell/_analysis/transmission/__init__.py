"""What a log of infections says of transmission: settings, offspring, intervals and Rt."""

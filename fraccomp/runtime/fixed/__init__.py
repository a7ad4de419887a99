"""Equal steps: PECE, Toufik-Atangana and the trapezoid rule, for one run or for eight at once."""

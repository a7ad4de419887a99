"""From the arguments of a call to a checked problem. Solves, sweeps, fits and control all start here."""

"""How an answer changes with the log, the noise and the outliers, and what a set tells of parameters and faults."""

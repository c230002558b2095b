"""How an answer changes with the length of the log, the noise bound and the outliers."""

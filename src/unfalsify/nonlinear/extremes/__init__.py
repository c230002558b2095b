"""How far a parameter, a state or a new output can go while every w stays in a given set."""

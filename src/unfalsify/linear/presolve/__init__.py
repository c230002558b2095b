"""What is settled before any solver runs: the steps, the exact sensors, the coordinates and the assumptions."""

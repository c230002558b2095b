"""The centre of a calibrated band: a forecast from the last few samples."""

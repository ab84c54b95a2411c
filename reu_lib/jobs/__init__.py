"""What a user asks for: evaluate, test for equivalence, calibrate, and apply a calibration."""

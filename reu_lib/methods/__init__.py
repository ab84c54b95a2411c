"""Numbers in, frozen results out. No files, no plots, no printing. x is the reference, y the sensor."""

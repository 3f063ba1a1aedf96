"""The parts of `calibrate`: its unknowns, a binned copy of the scan, and the fit to that."""

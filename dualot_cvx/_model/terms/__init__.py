"""The parts of a model. The programs, the certificate and the sweep only add them up."""

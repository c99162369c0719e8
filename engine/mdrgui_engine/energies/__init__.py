"""What is minimised: the data of a problem, the energy, and its terms."""

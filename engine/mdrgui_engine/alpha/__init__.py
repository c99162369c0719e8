"""The automatic choice of α for the models that minimise an energy."""

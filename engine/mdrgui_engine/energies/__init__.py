"""What is minimised: a problem's data, the models, and their terms."""

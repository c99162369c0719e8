"""The work as immutable values: what is asked, what has come of it, and how it is looked at."""

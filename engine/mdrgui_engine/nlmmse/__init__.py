"""The nonlocal minimum-mean-square-error filter, which is the model `nlmmse`."""

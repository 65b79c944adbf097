"""The language in which a model is written. It needs only NumPy, so a panel can be built without a solver."""

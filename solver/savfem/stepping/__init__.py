"""One step of any model: `scheme` takes it, and `linear`, `sav` or `newton` solves it."""

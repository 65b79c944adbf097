"""From the input and the files in the settings to the cells that each rank solves on."""

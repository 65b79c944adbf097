"""The values on a mesh of the settings that vary in space or time."""

"""The equations, with no discretisation."""

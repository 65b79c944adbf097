"""From masks and closed surfaces to simplices, and from images on any grid to arrays on those simplices."""

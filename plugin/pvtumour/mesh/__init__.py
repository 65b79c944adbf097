"""From a file or a data set to the simplices that are solved on."""

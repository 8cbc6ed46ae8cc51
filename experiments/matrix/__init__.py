"""Chapter 4 of the thesis. A script with a figure is named after its label there."""

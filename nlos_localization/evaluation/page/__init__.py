"""The parts of the HTML report: its text, the data of its plots, and the scripts that draw them."""

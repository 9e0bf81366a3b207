"""Plots of a result, and the web page that presents it."""

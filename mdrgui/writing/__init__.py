"""Exporting images, maps and masks: choosing a format, checking the output and encoding values. Internal."""

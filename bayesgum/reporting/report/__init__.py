"""The HTML report. `page` assembles it from one module for each section."""

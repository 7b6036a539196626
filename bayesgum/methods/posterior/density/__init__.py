"""The log posterior density, over variables without limits and with linear effects removed."""

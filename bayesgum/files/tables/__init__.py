"""Reading tables as laboratories save them. What could be misread is refused, with its row."""

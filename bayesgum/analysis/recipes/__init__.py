"""Two common observation models, ready made. Each is an ordinary `Model`."""

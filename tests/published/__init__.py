"""Published and independently computed cases. Each is a function that yields its `Check`s.

`test_published.py` asserts them, and `verification/write_page.py` tabulates them. A case's
docstring is its heading on that page.
"""

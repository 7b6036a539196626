"""Reading tables as instruments and spreadsheets write them.

A file becomes rows of cells (`cells`, `workbook`). The rows are sorted into a preamble, headings,
blocks of data and a trailer (`layout`). A column of the main block is then read as numbers
(`table`), in the unit that the file states for it (`stated_units`, `conversion`).
"""

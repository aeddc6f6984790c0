"""Tables of text, workbooks and DataFrames: their cells, headings and what those mean."""

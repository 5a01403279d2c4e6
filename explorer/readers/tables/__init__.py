"""Tables of numbers, from text, spreadsheets and arrays."""

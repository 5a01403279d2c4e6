"""The Panel app: widgets and views, and no numerics."""

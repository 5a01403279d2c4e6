"""The form that turns dropped files into a survey."""

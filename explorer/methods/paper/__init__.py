"""The paper's pair as a view of a survey, and the schemes that need it."""

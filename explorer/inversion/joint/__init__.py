"""D and σ fitted together to both observations, with weights and bands from the data."""

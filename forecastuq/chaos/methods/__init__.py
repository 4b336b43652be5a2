"""The methods of computing an expansion or sampling, and the code that runs the model."""

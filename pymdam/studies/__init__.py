"""The simulation runner, the published studies, and a generated survey."""

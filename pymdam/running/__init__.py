"""Long runs: worker processes, and checkpoints from which a run resumes."""

"""Work beyond one solve: staging, replanning, assessing a plan and exporting the model."""

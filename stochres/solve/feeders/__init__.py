"""An exact search of each stage, feeder by feeder, and branching where the stages disagree."""

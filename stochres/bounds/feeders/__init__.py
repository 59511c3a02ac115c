"""An exact search of each stage, feeder by feeder, and feeder_search where the stages disagree."""

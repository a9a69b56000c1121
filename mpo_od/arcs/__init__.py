"""What a mission has, arc by arc, and the models that the truth and the estimator share."""

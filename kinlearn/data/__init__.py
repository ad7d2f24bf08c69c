"""The Dataset, which is all that the learner sees, and the files that it is read from."""

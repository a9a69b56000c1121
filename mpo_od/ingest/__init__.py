"""From a user's files to the data of each arc."""

//! Does nothing wrong: the neighbour in other guests' tests.

misbehave::guest! {}

"""What a benchmark trains, and what it hands to that: the environments of a black box, a meter, a callback."""

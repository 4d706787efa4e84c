"""What a cluster gains in time, saves in memory and sends over the network."""

"""Finding the most trading that the network's limits allow."""

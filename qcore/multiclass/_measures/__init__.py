"""What a policy achieves, on whichever engine its network needs: costs, queues and delays."""

"""From the state to the output: when to checkpoint and publish, recovery, and the topics that are written."""

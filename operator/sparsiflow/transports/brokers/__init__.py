"""What the transports `kafka` and `confluent` share: all that concerns Apache Kafka, and not one client of it."""

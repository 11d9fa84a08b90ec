"""The mathematics of sparsiflow: no Kafka, no files, no CLI. Import its public names from `sparsiflow`."""

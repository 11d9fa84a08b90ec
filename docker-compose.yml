# docker compose up                          Kafka, a producer of examples/edges.csv, the operator, a subscriber
#                                            The live page is then at http://127.0.0.1:9464/
# docker compose --profile test run tests    the integration tests
# docker compose down --volumes              forget everything; without it, each `up` adds the sample edges again
name: sparsiflow

x-sparsiflow: &sparsiflow
  build: {context: ., target: operator}
  environment: &connection
    SPARSIFLOW_BOOTSTRAP_SERVERS: kafka:19092

services:
  kafka:
    image: apache/kafka:4.4.0
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_LISTENERS: PLAINTEXT://:19092,HOST://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: PLAINTEXT:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: PLAINTEXT
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      # What one node needs for groups and transactions.
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      # Shorter waits, which the tests rely on.
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_GROUP_MIN_SESSION_TIMEOUT_MS: 1000
      KAFKA_TRANSACTION_ABORT_TIMED_OUT_TRANSACTION_CLEANUP_INTERVAL_MS: 1000
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:19092"]
      interval: 10s
      timeout: 30s
      retries: 12

  producer:
    <<: *sparsiflow
    command: [send, /sample/edges.csv, --topic, edges]
    volumes: ["./examples:/sample:ro"]
    depends_on:
      kafka: {condition: service_healthy}

  operator:
    <<: *sparsiflow
    command: [run, --input-topic, edges, --output-topic, sparse, --edges-topic, sparse-edges]
    environment:
      <<: *connection
      SPARSIFLOW_STATE_DIR: /state
      SPARSIFLOW_PUBLISH_EVERY: 5s
      SPARSIFLOW_HTTP: 0.0.0.0:9464
      SPARSIFLOW_PAGE: "true"
    ports: ["127.0.0.1:9464:9464"]
    volumes: ["state:/state"]
    restart: on-failure
    stop_grace_period: 2m # for the last checkpoint
    depends_on:
      producer: {condition: service_completed_successfully} # it makes the input topic
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:9464/readyz', timeout=5)"]
      interval: 5s
      start_period: 1m

  subscriber:
    <<: *sparsiflow
    command: [subscribe, --topic, sparse, --output, /state/sparse.csv]
    volumes: ["results:/state"]
    depends_on:
      operator: {condition: service_healthy}

  tests:
    profiles: [test]
    build: {context: ., target: test}
    command: [-m, kafka]
    environment:
      KAFKA_BOOTSTRAP_SERVERS: kafka:19092
      CI: "true"
    depends_on:
      kafka: {condition: service_healthy}

volumes:
  kafka:
  state:
  results:

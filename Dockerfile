# Any Debian or Ubuntu image will do whose `python` is 3.11 or later, with the module venv.
ARG BASE=python:3.12-slim

FROM ${BASE} AS build
WORKDIR /src
COPY pyproject.toml README.md ./
COPY operator operator
COPY sketches sketches
RUN python -m venv /opt/sparsiflow \
    && /opt/sparsiflow/bin/pip install --no-cache-dir '.[confluent,parquet,registry,storage]' \
    && /opt/sparsiflow/bin/sparsiflow compile --portable

# For `docker compose --profile test`. Java and Maven serve the tests that restart a broker of their own.
FROM ${BASE} AS test
RUN apt-get update \
    && apt-get install --yes --no-install-recommends default-jre-headless git make maven nodejs npm \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --create-home sparsiflow \
    && install -d -o 10001 /src
WORKDIR /src
COPY --chown=10001 . .
USER 10001
RUN make .venv-test/installed
ENV PATH=/src/.venv-test/bin:$PATH
ENTRYPOINT ["python", "-m", "pytest"]

FROM ${BASE} AS operator
RUN useradd --uid 10001 --no-create-home sparsiflow && install -d -o 10001 /state /var/cache/sparsiflow
COPY --from=build /opt/sparsiflow /opt/sparsiflow
# Our own kernels are compiled already, and need no folder that can be written. The cache is for those of plugins.
ENV PATH=/opt/sparsiflow/bin:$PATH NUMBA_CACHE_DIR=/var/cache/sparsiflow
USER 10001
WORKDIR /state
ENTRYPOINT ["sparsiflow"]
CMD ["--help"]

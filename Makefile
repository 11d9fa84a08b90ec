# Each target makes its own virtual environment. docs/development.md says more.
PYTHON ?= python3
KAFKA_PORT ?= 9092
# Three files at a time keep two cores busy, since the tests of Kafka often wait.
SIDE_BY_SIDE = --numprocesses 3 --dist loadfile --no-loadscope-reorder

# The tests start hundreds of processes, each of which would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-live broker bench clean
.PRECIOUS: .venv-%/installed

demo: .venv-demo/installed
	.venv-demo/bin/python examples/demo.py $(DEMO_ARGS)

test: .venv-test/installed
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy
	.venv-test/bin/python -m pytest $(SIDE_BY_SIDE) $(PYTEST_ARGS)
	.venv-test/bin/python -m tests.support.signatures

test-live: .venv-test-live/installed
	.venv-test-live/bin/python -m pytest tests/live $(SIDE_BY_SIDE) $(PYTEST_ARGS)

broker:
	@exec $(PYTHON) -m tests.support.broker $(KAFKA_PORT)

bench: .venv-bench/installed .venv-quix/installed
	QUIX_PYTHON=.venv-quix/bin/python .venv-bench/bin/python -m benchmarks.speed $(BENCH_ARGS)

clean:
	rm -rf .venv-* build dist

EXTRAS_test = [test]
EXTRAS_test-live = [test-live]
EXTRAS_bench = [bench]

# A baseline of the benchmarks. It stands apart because it needs an older confluent-kafka than ours.
.venv-quix/installed:
	$(PYTHON) -m venv .venv-quix
	.venv-quix/bin/python -m pip install --quiet --disable-pip-version-check 'quixstreams>=3,<4'
	touch $@

.venv-%/installed: pyproject.toml
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip install --quiet --disable-pip-version-check --editable '.$(EXTRAS_$*)'
	touch $@

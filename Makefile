PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo serve generator test test-postgres test-installs test-image lint openapi constraints

install: .venv/compiled

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "tailgauge needs Python 3.11 or newer: try make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable '.[dev]'
	touch $@

.venv/compiled: .venv/installed
	$(BIN)/tailgauge compile
	touch $@

demo: install
	$(BIN)/tailgauge demo

serve: install
	$(BIN)/tailgauge serve $(ARGS)

# The tests generate a client with this. It needs an older httpx than the service, so it has an environment of its own.
GENERATOR := .venv/generator/bin/openapi-python-client
generator: $(GENERATOR)
$(GENERATOR): | .venv/installed
	$(BIN)/python -m venv .venv/generator
	.venv/generator/bin/pip install --quiet --disable-pip-version-check openapi-python-client==0.29.1

# Left to reorder the files, pytest would start the slowest ones last, because they hold the fewest tests.
test: install generator
	$(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder $(ARGS)

# The service's tests against the machine's own PostgreSQL instead of the embedded one.
test-postgres: install
	$(BIN)/python -m tests.service.ordinary_postgres $(BIN)/pytest --numprocesses 2 --dist loadfile tests/service $(ARGS)

# Fresh installs: the wheel and a git URL.
test-installs: install
	TEST_INSTALLS=1 $(BIN)/pytest tests/service/test_deployment.py $(ARGS)

# Builds the image and runs it. Without Docker it needs root, and Debian's buildah and mmdebstrap.
test-image: ENGINE ?= $(shell docker info > /dev/null 2>&1 && echo docker || echo buildah)
test-image: install
	TEST_IMAGE=$(ENGINE) $(BIN)/pytest --capture=no tests/service/test_image.py $(ARGS)

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Rewrites docs/openapi.json, unless the change would break a client.
openapi: install
	$(BIN)/python -m tests.service.compatibility $(ARGS)

# Pins what is installed now.
constraints:
	$(BIN)/pip list --format freeze --exclude-editable --exclude pip --exclude setuptools > constraints.txt

# `make run` and `make test` set up a virtual environment, and change nothing outside this folder.

PYTHON ?= python3
CONFIG ?= demo
DURATION ?= 18

# The ROS 2 wheels of another environment set this. Inherited, it hides their libraries in ours.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE

# The interpreter of a sourced ROS 2, if there is one. The wheels must never be laid over it.
ifneq ($(AMENT_PREFIX_PATH)$(ROS_DISTRO),)
ROS_PYTHON := $(shell for python in $(PYTHON) /usr/bin/python3; do \
	$$python -c 'import rclpy' 2>/dev/null && echo $$python && break; done)
endif

ifdef ROS_PYTHON
VENV := .venv-$(or $(ROS_DISTRO),ros)
CREATE := $(ROS_PYTHON) -m venv --system-site-packages
# The messages of a distribution are compiled against one major version of NumPy.
KEEP := 'numpy==$(shell $(ROS_PYTHON) -c 'import numpy; print(numpy.__version__[0])').*'
else
VENV := .venv
CREATE := $(PYTHON) -m venv
endif

BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check $(KEEP) --editable

.PHONY: run view test test-uncompiled lint reference clean

run: $(VENV)/.run
	@if $(BIN)/python -c 'import rclpy' 2>/dev/null; then verb=run; else verb=simulate; \
	echo 'No ROS 2 is sourced, and its wheels could not be installed: simulating in one process.'; \
	fi; exec $(BIN)/btmbrl $$verb '$(CONFIG)' --duration '$(DURATION)' $(ARGS)

view: $(VENV)/.view
	@exec $(BIN)/btmbrl run '$(CONFIG)' --view $(ARGS)

# The pytest plugins of a sourced ROS 2 do not load in a newer pytest.
PYTEST := PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 $(BIN)/python -m pytest

# The tests of live nodes use both cores by themselves.
test: $(VENV)/.dev
ifdef ARGS
	$(PYTEST) $(ARGS)
else
	$(PYTEST) -p xdist.plugin --numprocesses 2 --dist loadfile --ignore test/nodes
	$(PYTEST) test/nodes
endif

# The numerical tests once more, as they run without the extra `fast`.
test-uncompiled: $(VENV)/.dev
	BTMBRL_COMPILE=0 $(PYTEST) -p xdist.plugin --numprocesses 2 --dist loadfile \
		test/guard test/learning test/estimation test/models

lint: $(VENV)/.dev
	$(BIN)/python -m ruff check .
	$(BIN)/python -m ruff format --check .
	$(BIN)/python -m mypy
	$(BIN)/lint-imports --no-logo

reference: $(VENV)/.run
	$(BIN)/python docs/write_reference.py

clean:
	rm -rf .venv .venv-* build *.egg-info

$(VENV)/.run: setup.py btmbrl_ros/extras.py
	@echo 'Installing into $(VENV)'
	@$(CREATE) $(VENV)
	@$(if $(ROS_PYTHON),,$(INSTALL) '.[ros]' ||) $(INSTALL) .
	@$(INSTALL) '.[fast]' || echo 'Numba could not be installed: the control loop will be slower.'
	@touch $@

$(VENV)/.view: $(VENV)/.run
	@echo 'Installing the page into $(VENV)'
	@$(INSTALL) '.[view]'
	@touch $@

$(VENV)/.dev: $(VENV)/.run
	@echo 'Installing the test tools into $(VENV)'
	@$(INSTALL) '.[dev]'
	@touch $@

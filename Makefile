# Every target creates the environment it needs. `make test PYTHON=python3.13 VENV=.venv313`
# chooses the interpreter and the folder.
VENV ?= .venv
PYTHON ?=
CANDIDATES := python3 python3.13 python3.12 python3.11 python3.14 python
SUITABLE := import sys, ensurepip, venv; sys.exit(sys.version_info < (3, 11))
RUN := $(VENV)/bin/python

.PHONY: demo test test-slow bench verification gallery docs lint

demo: $(VENV)/.ready
	$(RUN) -m bayesgum run examples/decay.toml

test: $(VENV)/.ready
	$(RUN) -m pytest -n 2

# `make test-slow ONLY=tests/analysis` runs some of them.
test-slow: $(VENV)/.ready
	$(RUN) -m pytest -n 2 -m slow $(ONLY)

# `make bench ONLY="decay tables"` runs some of them.
bench: $(VENV)/.ready
	$(RUN) -m pip install --quiet --editable '.[bench]'
	$(RUN) tests/benchmarks/run.py $(ONLY)

verification: $(VENV)/.ready
	$(RUN) tests/verification/write_page.py docs/verification.md

# The manual's test runs the page's code, which saves each figure in the test's own folder.
gallery: $(VENV)/.ready
	mkdir -p build
	$(RUN) -m pytest -m slow tests/test_manual.py -k gallery.md --basetemp build/gallery
	cp build/gallery/test_*0/*.png docs/gallery/

docs: $(VENV)/.ready
	$(RUN) -m sphinx --fail-on-warning --fresh-env --quiet --conf-dir docs --doctree-dir build/doctrees . build/site

lint: $(VENV)/.ready
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	$(RUN) -m mypy
	$(RUN) -c 'from importlinter.cli import lint_imports_command as lint; lint()'

# The stamp is written last, so an environment without it is half made and is started afresh.
# So is one whose interpreter has gone, which is why that is a prerequisite.
$(VENV)/.ready: pyproject.toml $(RUN)
	@if [ ! -f $@ ] || ! $(RUN) -m pip --version >/dev/null 2>&1; then \
	    found=; \
	    for python in $(or $(PYTHON),$(CANDIDATES)); do \
	        if "$$python" -c '$(SUITABLE)' >/dev/null 2>&1; then found=$$python; break; fi; \
	    done; \
	    if [ -z "$$found" ]; then \
	        echo "bayesgum needs Python 3.11 or later with its venv module (python3-venv on Debian)," \
	            "and none of these is one: $(or $(PYTHON),$(CANDIDATES))." \
	            "Install it, or name it: make PYTHON=/path/to/python3" >&2; \
	        exit 1; \
	    fi; \
	    echo "Creating $(VENV) with $$("$$found" --version)"; \
	    if [ -f $(VENV)/pyvenv.cfg ]; then clear=--clear; else clear=; fi; \
	    "$$found" -m venv $$clear $(VENV); \
	fi
	@rm -f $@
	@echo "Installing bayesgum and its dependencies; the first time takes a few minutes"
	$(RUN) -m pip install --quiet --editable '.[dev]'
	@touch $@

$(RUN):

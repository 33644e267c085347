# The commands are in make.py, which runs without make too. FLAGS are passed on to it.
PYTHON ?= python3
COMMANDS := demo test test-all lint docs papers benchmarks

.PHONY: $(COMMANDS) setup

# With -j, several commands would otherwise all install at once.
$(COMMANDS): setup
	@$(PYTHON) make.py $@ $(FLAGS)

setup:
	@$(PYTHON) make.py setup

# Each target works alone on a fresh clone: it builds .venv first if need be.
BIN := .venv/bin
READY := .venv/.installed

.PHONY: demo docs test lint validate validate-quick

demo: $(READY)
	$(BIN)/bayesmens run models/black_cherry.toml
	$(BIN)/bayesmens run models/slash_pine_simulated.toml --out out/demo

# A link that leads nowhere is a warning, and a warning is an error.
docs: $(READY)
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs out/docs
	@echo "Open out/docs/index.html"

test: $(READY)
	$(BIN)/pytest -n 2 --dist loadfile

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

validate: $(READY)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[peers]'
	$(BIN)/python -m validation

validate-quick: $(READY)
	$(BIN)/python -m validation --quick

$(READY): pyproject.toml constraints.txt
	python=$$(sh scripts/find-python) && { test -x $(BIN)/pip || "$$python" -m venv .venv; }
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

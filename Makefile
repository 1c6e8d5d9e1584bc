# Every target first sets up .venv from the lock. It needs Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.installed
BUILD := jupyter-book build . --all --warningiserror --nitpick --keep-going
WORKERS ?= logical

# The problems are small, and run side by side: threads within one only get in the way.
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1
# Each notebook imports epilib anew, and should not have to compile it too.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: book test refresh lab pdf tex bench lint browser machinery wheel clean
.NOTPARALLEL:

# Execute every notebook and build _build/html.
book: $(READY)
	$(BIN)/$(BUILD)

# Run the tests, and compare every notebook with its stored outputs.
test: $(READY)
	$(BIN)/pytest -n $(WORKERS) --maxprocesses 8

# Rewrite the stored outputs: all of them, or those of NOTEBOOKS="chapters/index.ipynb ...".
refresh: $(READY)
	$(BIN)/python chapters/_ext/refresh.py $(NOTEBOOKS)

# Open the book in JupyterLab. Your changes stay in notebooks/: delete it to get fresh copies.
lab: $(READY) | notebooks
	$(BIN)/jupyter lab notebooks/index.ipynb --notebook-dir notebooks $(LAB)

notebooks: | $(READY)
	STORED_OUTPUTS=1 $(BIN)/$(BUILD) --path-output _build/lab
	cp -R _build/lab/_build/html/_sources/chapters notebooks
	$(BIN)/jupyter trust notebooks/*.ipynb notebooks/reports/*.ipynb

# Build _build/latex/book.pdf.
pdf: tex $(READY)
	$(BIN)/$(BUILD) --builder latex
	cd _build/latex && latexmk -pdf -dvi- -ps- -g -silent -halt-on-error book.tex \
		|| { grep -A 4 '^!' book.log; exit 1; }
	@! grep -B 1 -e 'undefined on input line' -e 'multiply defined' _build/latex/book.log
	@echo "The printable book is _build/latex/book.pdf."

tex:
	@command -v xelatex >/dev/null && command -v latexmk >/dev/null || { \
		echo "make pdf needs TeX (xelatex and latexmk), which is not installed. On Debian or Ubuntu:"; \
		echo "  apt-get install --no-install-recommends texlive-xetex latexmk texlive-fonts-recommended fonts-freefont-otf xindy"; \
		exit 1; }

# Time epilib beside plain collocation, and as a problem grows.
bench: $(READY)
	$(BIN)/python -m benchmarks

lint: $(READY)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# Read every page in Chromium, after `make book`.
browser: $(READY)
	$(BIN)/pytest -m browser -rs tests/test_browser.py

# Test the book's extension, by building small books with it.
machinery: $(READY)
	$(BIN)/pytest -m machinery tests/test_extension.py tests/test_curves.py

# Install the wheel, and the last commit by its git URL, into clean environments, and use them.
wheel: $(READY)
	$(BIN)/pytest -m install -rs tests/test_install.py

clean:
	rm -rf _build

$(READY): requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --requirement requirements.txt
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps --editable .
	touch $@

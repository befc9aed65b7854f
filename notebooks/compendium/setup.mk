# What the Makefile stands on: the environment, the data, and the names that its rules use.
# Both files keep to GNU make 3.81 and POSIX tools, which macOS has.
MAKEFLAGS += --no-builtin-rules --no-print-directory
.DELETE_ON_ERROR:
.DEFAULT_GOAL := help
.PHONY: all book lab test test-slow lint install reproduce clean help FORCE
.PHONY: bench waits sizes coverage mixes accuracy published assessments everywhere browser docs stored lock lowest

# Targets that are typed together take turns, so that two never build one study at once. The makes below share JOBS.
ifeq ($(MAKELEVEL),0)
MAKEFLAGS += --jobs=$(JOBS)
.NOTPARALLEL:
endif

# Whatever users name goes to the shell through `quoted`.
quoted = '$(subst ','\'',$1)'
unexport STUDY OUTCOME

HELPERS := $(PROJECT)notebooks/compendium
TEMPLATES := $(wildcard $(HELPERS)/templates/*)
CODE := $(shell find $(PROJECT)simcrime -type f -name '[!.]*' ! -path '*/__pycache__/*') $(wildcard $(HELPERS)/*.py)

# The environment: the active conda one if it was made from environment.yml, and otherwise .venv.
ifeq ($(notdir $(lastword $(CONDA_DEFAULT_ENV))),simcrime)
BIN := $(call quoted,$(CONDA_PREFIX)/bin)
export PATH := $(CONDA_PREFIX)/bin:$(PATH)
else
BIN := $(PROJECT).venv/bin
export PATH := $(abspath $(BIN)):$(PATH)
INSTALLED := $(PROJECT).venv/.installed
$(INSTALLED): $(PROJECT)requirements.lock $(PROJECT)pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Python 3.11 or later is needed. Name it: make all PYTHON=python3.12")'
	$(PYTHON) -m venv $(@D)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python -r $< -e $(PROJECT) || $(BIN)/python -m pip install -r $< -e $(PROJECT)
	@touch $@
endif
RUN := PYTHONPATH=$(PROJECT)notebooks:tests:$(HELPERS)/stubs $(BIN)/python -m
PYTEST := pytest --quiet --numprocesses=$(JOBS) --dist=loadfile
export SIMCRIME_WORKSPACE := $(CURDIR)
export SIMCRIME_CACHE ?= $(CURDIR)/data/raw/_downloads
export OMP_NUM_THREADS ?= 1

# Lessons run in another folder, so they need the full path of a mirror's folder or zip.
ifneq ($(SIMCRIME_MIRROR),)
override SIMCRIME_MIRROR := $(shell mirror=$(call quoted,$(SIMCRIME_MIRROR)); \
	if [ -e "$$PWD/$$mirror" ]; then printf %s/ "$$PWD"; fi; printf %s "$$mirror")
export SIMCRIME_MIRROR
endif

# The town follows its generator. The copy that it replaces is kept, in case someone added to it.
data/raw/town/study.toml: $(filter $(PROJECT)simcrime/datasets/%,$(CODE)) | $(INSTALLED)
	@if [ -d $(@D) ]; then rm -rf data/raw/_previous-town && mv $(@D) data/raw/_previous-town; fi
	@$(BIN)/simcrime example town $(@D) >/dev/null

.PRECIOUS: data/raw/%/study.toml
data/raw/%/study.toml: | $(INSTALLED)
	@echo "$*: fetching the census, survey and boundaries"
	@$(BIN)/simcrime example $* $(@D) >/dev/null

# studies.py finds the studies that STUDY and YEAR name. It is asked only inside recipes, and so after installing.
chosen = $(or $(shell PATH=$(BIN):"$$PATH" PYTHONPATH=$(PROJECT)notebooks python3 -m compendium.studies $1 \
	$(call quoted,$(value STUDY)) $(call quoted,$(YEAR))),$(error No study was chosen))
STUDIES = $(call chosen,folders)
REPORTS = $(call chosen,reports)

ifndef THIS_STUDY
# Hand any file of a study to a make that knows only that study.
outputs/%: FORCE | $(INSTALLED)
	@file=$(call quoted,$*); folder=$${file%/*}; \
		THIS_STUDY="$${folder%/notebooks}" $(MAKE) -f $(PROJECT)Makefile "outputs/$$file"
else
# The study's files. In a rule, each space of its name needs a backslash.
SPACE := $() $()
OUT := outputs/$(subst $(SPACE),\$(SPACE),$(THIS_STUDY))
RECORDS := "outputs/$$THIS_STUDY/records"
executed = $(foreach lesson,$1,$(OUT)/notebooks/$(lesson).ipynb)
LISTS_OF_SAVED_FILES = $(foreach lesson,$(LESSONS),$(OUT)/records/$(lesson).mk)

# What make cannot see for itself: a study that is absent, raw files of any name, and the settings of the last run.
TO_FETCH := $(shell [ "$$THIS_STUDY" != town ] && [ -d "data/raw/$$THIS_STUDY" ] || echo "data/raw/$$THIS_STUDY/study.toml")
NEWER_DATA := $(shell find "data/raw/$$THIS_STUDY/" -name '.*' -prune \
	-o -newer "outputs/$$THIS_STUDY/notebooks/01_data_cleaning.ipynb" -print 2>/dev/null)
WITH_NEW_SETTINGS = $(foreach lesson,$(LESSONS),$(shell \
	[ "$$(cat $(RECORDS)/$(lesson).flags 2>/dev/null)" = $(call quoted,$(call parameters,$(lesson))) ] || echo $(lesson)))

# How papermill runs. The file in stubs/ says why that folder is on the path.
export PYTHONPATH := $(abspath $(HELPERS)/stubs)$(if $(PYTHONPATH),:$(PYTHONPATH))
QUIETLY := --no-progress-bar --no-request-save-on-cell-execute
SHOW_THE_ERROR = { tail -n 12 $(RECORDS)/$*.log; echo The whole message is in $(RECORDS)/$*.log; exit 1; }
endif

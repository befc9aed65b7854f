# `make help` lists the targets. Settings go on the command line, as in `make all STUDY=leeds-2021 SEED=7`.
STUDY :=
YEAR :=
SEED := 0
METHOD := anneal
ADJUST := margins
OUTCOME :=
AREA_SD :=
PAPER_ZONES := 30
JOBS := 2
PYTHON := python3

MAKEFLAGS += --no-builtin-rules $(if $(filter clean,$(MAKECMDGOALS)),,--jobs=$(JOBS))
.DELETE_ON_ERROR:
.DEFAULT_GOAL := help
.PHONY: all book lab test test-slow lint install reproduce bench sizes coverage accuracy everywhere browser docs lock lowest clean help FORCE

# Whatever users name goes to the shell through `quoted`. Make splits its lists at spaces, so in them a study has ? for
# each space: `name` gives its real name back, and `target` the form that a rule needs.
quoted = '$(subst ','\'',$1)'
name = $(subst ?, ,$1)
target = $(subst ?,\ ,$1)
$(foreach setting,STUDY OUTCOME,$(eval override $(setting) := $$(value $(setting))))
override STUDY := $(STUDY)$(if $(and $(STUDY),$(YEAR)),$(if $(findstring $(YEAR),$(STUDY)),,-$(YEAR)))

PROJECT := $(patsubst %/,%,$(dir $(lastword $(MAKEFILE_LIST))))
export SIMCRIME_WORKSPACE := $(CURDIR)
export SIMCRIME_CACHE ?= $(CURDIR)/data/raw/_downloads
export OMP_NUM_THREADS ?= 1
ifneq ($(SIMCRIME_MIRROR),)
override export SIMCRIME_MIRROR := $(or $(shell cd $(call quoted,$(SIMCRIME_MIRROR)) 2>/dev/null && pwd),$(SIMCRIME_MIRROR))
endif

# The environment: the active conda one if it was made from environment.yml, and otherwise .venv.
ifeq ($(notdir $(lastword $(CONDA_DEFAULT_ENV))),simcrime)
BIN := $(call quoted,$(CONDA_PREFIX)/bin)
export PATH := $(CONDA_PREFIX)/bin:$(PATH)
else
BIN := $(PROJECT)/.venv/bin
export PATH := $(abspath $(BIN)):$(PATH)
INSTALLED := $(PROJECT)/.venv/.installed
$(INSTALLED): $(PROJECT)/requirements.lock $(PROJECT)/pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Python 3.11 or later is needed. Name it: make all PYTHON=python3.12")'
	$(PYTHON) -m venv $(PROJECT)/.venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python -r $< -e $(PROJECT) || $(BIN)/python -m pip install -r $< -e $(PROJECT)
	@touch $@
endif
COMPENDIUM := PYTHONPATH=$(PROJECT)/notebooks $(BIN)/python -m compendium
# jsonschema imports this optional parser, which takes 2 s for each lesson, and checks nothing in a notebook.
PAPERMILL := $(BIN)/python -c "import sys; sys.modules['rfc3987_syntax'] = None; import papermill.cli; papermill.cli.papermill()"

# The folders of code behind each step, so that an edit reruns only what it can change.
stages = $(foreach name,$1,$(wildcard $(PROJECT)/simcrime/$(name)/*.*))
helpers = $(foreach name,$1,$(PROJECT)/notebooks/compendium/$(name).py)
READING := $(filter-out %/cli.py,$(wildcard $(PROJECT)/simcrime/*.py)) $(call stages,common study io adjust)
FITTING := $(call stages,methods population synthesis evaluation runs)
ESTIMATING := $(call stages,estimation)
WHAT_IF := $(call stages,scenario)
PLOTTING := $(call stages,plots)
ATLAS := $(call stages,plots/web)
DATASETS := $(call stages,datasets)
EVERYTHING := $(READING) $(FITTING) $(ESTIMATING) $(PLOTTING)

# Each step: the notebook that it follows, its code, and its parameters. The slowest come early, to overlap the rest.
STEPS := 01_data_cleaning 10_comparing_methods 03_model_runs 07_the_2006_paper 02_constraint_adjustment \
	06_crime_estimates 08_validation 09_what_if 05_choropleth_maps 12_explorer 04_sae_evaluation \
	14_neighbourhoods_and_benchmarks 15_brief_a_councillor 13_levels 11_your_own_data 00_by_hand primer
outcome := -r outcome $(call quoted,$(OUTCOME))
seed := -p seed $(call quoted,$(SEED))
area_sd := -p area_sd $(call quoted,$(or $(AREA_SD),None))
adjust := -r adjust $(call quoted,$(ADJUST))
code.00_by_hand := $(EVERYTHING)
code.01_data_cleaning := $(READING)
after.02_constraint_adjustment := 01_data_cleaning
code.02_constraint_adjustment := $(PLOTTING)
flags.02_constraint_adjustment := $(adjust)
after.03_model_runs := 01_data_cleaning
code.03_model_runs := $(FITTING)
flags.03_model_runs := $(seed) -r method $(call quoted,$(METHOD)) $(adjust)
after.04_sae_evaluation := 03_model_runs
code.04_sae_evaluation := $(PLOTTING)
after.05_choropleth_maps := 03_model_runs
code.05_choropleth_maps := $(ESTIMATING) $(PLOTTING)
flags.05_choropleth_maps := $(outcome)
after.06_crime_estimates := 03_model_runs
code.06_crime_estimates := $(ESTIMATING) $(PLOTTING) $(ATLAS)
flags.06_crime_estimates := $(outcome) $(area_sd)
after.07_the_2006_paper := 01_data_cleaning
code.07_the_2006_paper := $(EVERYTHING)
flags.07_the_2006_paper := $(outcome) $(seed) -p paper_zones $(call quoted,$(PAPER_ZONES))
after.08_validation := 03_model_runs
code.08_validation := $(ESTIMATING) $(PLOTTING) $(DATASETS)
after.09_what_if := 01_data_cleaning
code.09_what_if := $(EVERYTHING) $(WHAT_IF)
flags.09_what_if := $(outcome)
after.10_comparing_methods := 01_data_cleaning
code.10_comparing_methods := $(EVERYTHING) $(DATASETS)
flags.10_comparing_methods := $(outcome) $(seed)
code.11_your_own_data := $(EVERYTHING) $(DATASETS)
after.12_explorer := 01_data_cleaning
code.12_explorer := $(EVERYTHING) $(WHAT_IF) $(ATLAS)
after.13_levels := 01_data_cleaning
code.13_levels := $(EVERYTHING)
after.14_neighbourhoods_and_benchmarks := 03_model_runs
code.14_neighbourhoods_and_benchmarks := $(ESTIMATING) $(PLOTTING) $(DATASETS)
flags.14_neighbourhoods_and_benchmarks := $(outcome)
after.15_brief_a_councillor := 03_model_runs
code.15_brief_a_councillor := $(ESTIMATING) $(PLOTTING) $(ATLAS)
flags.15_brief_a_councillor := $(outcome) $(area_sd)

# No rule can name a folder that has one of these in its name. `usable` lists the other folders of data/raw.
AWKWARD := ][$$%:;=\#*?\|{}
usable = $(shell cd data/raw 2>/dev/null && for study in $1; do [ -d "$$study" ] && printf '%s\n' "$${study%/}" | grep -v '[$(AWKWARD)[:cntrl:]]' | tr ' ' '?'; done)
RENAME := Make cannot build a study with any of $(AWKWARD) in its name. Rename its folder in data/raw
PRESENT := $(sort town $(call usable,[!_]*))
LEFT_OUT := $(shell ls -d data/raw/[!_]*/ 2>/dev/null | grep '[$(AWKWARD)[:cntrl:]]')

# A named study is the folder data/raw/NAME if there is one, or else one that differs only in case and punctuation,
# or else a real place to download. `folder_name` in the notebooks' workspace.py does the same.
PLAINLY := sed 's/&/and/g; s/’//g; s/–//g' | LC_ALL=C tr A-Z a-z | LC_ALL=C tr -cd 'a-z0-9\200-\377'
named_alike = $(shell wanted=$$(printf %s $(call quoted,$1) | $(PLAINLY)); for study in $(foreach study,$(PRESENT),$(call quoted,$(study))); do \
	[ "$$(printf %s "$$study" | $(PLAINLY))" = "$$wanted" ] && printf '%s\n' "$$study"; done)
ifeq ($(STUDY),)
CHOSEN := $(PRESENT)
else ifeq ($(shell [ -d data/raw/$(call quoted,$(STUDY)) ] && echo present),present)
CHOSEN := $(or $(call usable,$(call quoted,$(STUDY))),$(error $(RENAME)))
else
NEW := $(shell printf %s $(call quoted,$(STUDY)) | sed 's/&/ and /g' | tr 'A-Z ' 'a-z-' | tr -cd 'a-z0-9_-' | tr -s - | sed 's/^-//; s/-$$//')
ALIKE := $(call named_alike,$(STUDY))
CHOSEN := $(or $(filter $(NEW),$(ALIKE)),$(firstword $(ALIKE)),$(NEW),$(error $(STUDY) is neither a folder in data/raw nor a place))
endif
STUDIES := $(sort $(PRESENT) $(CHOSEN) leeds-2021 leeds sheffield bradford)
REPORTS := $(CHOSEN:%=outputs/%/report.html)
for_each_chosen := for study in $(foreach study,$(CHOSEN),$(call quoted,$(call name,$(study)))); do

all: $(call target,$(REPORTS)) ## Regenerate every figure, table, report and atlas; STUDY=leeds-2021 for a real place
	$(if $(STUDY),,$(if $(LEFT_OUT),$(warning Left out $(LEFT_OUT). $(RENAME).)))

# $1 is a study as rules need it, $2 the same for the shell, and $3 a step.
# FORCE reruns a step when its parameters are not those of its last run.
force_if_changed = $(shell [ "$$(cat $1 2>/dev/null)" = $(call quoted,$2) ] || echo FORCE)
define STEP
outputs/$1/notebooks/$3.ipynb: $(PROJECT)/notebooks/$3.ipynb $(code.$3) $(call helpers,workspace needs) $(INSTALLED) \
		$(if $(after.$3),outputs/$1/notebooks/$(after.$3).ipynb) \
		$(if $(wildcard outputs/$1/notebooks/$3.ipynb),$(call force_if_changed,outputs/$2/records/$3.flags,$(flags.$3)),FORCE)
	@echo $2: $3
	@mkdir -p outputs/$2/notebooks outputs/$2/records
	@TQDM_DISABLE=1 $$(PAPERMILL) $$< outputs/$2/notebooks/$3.ipynb -k python3 --cwd $(PROJECT)/notebooks --no-progress-bar \
		--no-request-save-on-cell-execute -r study_name $2 $$(flags.$3) 2>outputs/$2/records/$3.log \
		|| { tail -n 12 outputs/$2/records/$3.log; echo The whole message is in outputs/$2/records/$3.log; exit 1; }
	@printf '%s\n' $$(call quoted,$$(flags.$3)) >outputs/$2/records/$3.flags
-include outputs/$1/records/$3.mk
endef

# No step starts until the study is there, so that a wrong name makes no folders.
# `find` looks for changed raw files, because make cannot list names that have spaces.
to_fetch = $(if $(shell [ $2 != town ] && [ -d data/raw/$2 ] && echo present),,data/raw/$1/study.toml)
define STUDY_RULES
$(foreach step,$(STEPS),$(eval $(call STEP,$1,$2,$(step))))
$(foreach step,$(STEPS),outputs/$1/notebooks/$(step).ipynb): | $(to_fetch)
outputs/$1/notebooks/01_data_cleaning.ipynb: $(to_fetch) \
	$(if $(shell find data/raw/$2/ -name '.*' -prune -o -newer outputs/$2/notebooks/01_data_cleaning.ipynb -print 2>/dev/null | head -n 1),FORCE)
outputs/$1/report.html: $(foreach step,$(STEPS),outputs/$1/notebooks/$(step).ipynb) $(call helpers,report pages manifest police sections) \
		$(wildcard $(PROJECT)/notebooks/compendium/templates/*) $(shell [ -f outputs/$2/manifest.json ] || echo FORCE)
	@$$(COMPENDIUM) report $2
	@echo $2: open outputs/$2/report.html, or outputs/$2/atlas.html
endef

$(foreach study,$(STUDIES),$(eval $(call STUDY_RULES,$(call target,$(study)),$(call quoted,$(call name,$(study))))))

# The town follows its generator. The copy that it replaces is kept, in case someone added to it.
data/raw/town/study.toml: $(DATASETS) | $(INSTALLED)
	@if [ -d $(@D) ]; then rm -rf data/raw/_previous-town && mv $(@D) data/raw/_previous-town; fi
	@$(BIN)/simcrime example town $(@D) >/dev/null

.PRECIOUS: data/raw/%/study.toml
data/raw/%/study.toml: | $(INSTALLED)
	@echo "$*: fetching the census, survey and boundaries"
	@$(BIN)/simcrime example $* $(@D) >/dev/null

book: all ## Make one offline site of the lessons and the manual, in outputs/STUDY/book
	@$(for_each_chosen) $(COMPENDIUM).book "$$study" || exit 1; done

lab: $(INSTALLED) ## Open the course in JupyterLab; STUDY=leeds-2021 chooses the lessons' study
	$(if $(STUDY),@$(COMPENDIUM) choose $(call quoted,$(STUDY)))
	JUPYTER_CONFIG_PATH=notebooks/.jupyter $(BIN)/jupyter lab notebooks/index.ipynb --ServerApp.root_dir=. $(LAB)

test: $(INSTALLED) ## Run all but the slowest tests
	$(BIN)/pytest --quiet --numprocesses=$(JOBS) --dist=loadfile -m "not slow"

test-slow: $(INSTALLED) ## Run the tests that `make test` leaves out
	$(BIN)/pytest --quiet --numprocesses=$(JOBS) --dist=loadfile -m slow

lint: $(INSTALLED) ## Run ruff on all code, and check the package's types and the order of its imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

install: $(INSTALLED) ## Only install, as before a workshop with no network

reproduce: all ## Build again from nothing, elsewhere, and check that every table is identical
	rm -rf outputs/_again && mkdir -p outputs/_again/data/raw
	$(for_each_chosen) [ "$$study" = town ] || cp -R "data/raw/$$study" outputs/_again/data/raw/ || exit 1; done
	$(MAKE) -C outputs/_again -f ../../Makefile $(foreach report,$(REPORTS),$(call quoted,$(call name,$(report))))
	$(for_each_chosen) $(COMPENDIUM) compare "outputs/$$study" "outputs/_again/outputs/$$study" || exit 1; done
	rm -rf outputs/_again

bench: $(INSTALLED) ## Time SimCrime and its peers, and rewrite docs/performance.md
	PYTHONPATH=notebooks:tests $(BIN)/python -m benchmarks.speed

sizes: $(INSTALLED) ## Measure how costs grow with size, for docs/performance.md; SIZES=--limits for the largest runs
	PYTHONPATH=notebooks:tests $(BIN)/python -m benchmarks.sizes $(SIZES)

coverage: $(INSTALLED) ## Score the estimates over five towns, and rewrite those tables in docs/results.md
	PYTHONPATH=notebooks:tests $(BIN)/python -m benchmarks.coverage

accuracy: $(INSTALLED) ## Score the estimates against real places, and rewrite those tables in docs/results.md
	PYTHONPATH=notebooks:tests $(BIN)/python -m benchmarks.accuracy

everywhere: $(INSTALLED) ## Build, fit and check every district and force of 2021, and rewrite those tables in docs/results.md
	PYTHONPATH=notebooks:tests $(BIN)/python -m benchmarks.everywhere

browser: outputs/town/report.html ## Drive the explorer, the reports and the atlases in headless Chromium
	PYTHONPATH=tests $(BIN)/python -m benchmarks.browser

docs: $(foreach study,town leeds-2021 leeds,outputs/$(study)/report.html) $(foreach study,sheffield bradford,outputs/$(study)/notebooks/08_validation.ipynb) ## Refresh the figures and tables in docs/ (downloads four studies)
	$(COMPENDIUM) publish
	PYTHONPATH=tests $(BIN)/python -m benchmarks.browser --readme

lock: $(INSTALLED) ## Update requirements.lock from pyproject.toml
	$(BIN)/python -m uv pip compile --quiet --universal --all-extras --python-version 3.11 --no-annotate \
		--custom-compile-command "make lock" pyproject.toml -o requirements.lock

lowest: $(INSTALLED) ## Run the tests with the oldest versions that pyproject.toml allows
	$(BIN)/python -m uv venv --quiet --clear --python $(BIN)/python outputs/_lowest
	$(BIN)/python -m uv pip install --quiet --python outputs/_lowest --resolution lowest-direct --all-extras -r pyproject.toml -e .
	PATH="$$PWD/outputs/_lowest/bin:$$PATH" pytest --quiet --numprocesses=$(JOBS) --dist=loadfile

clean: ## Remove outputs and processed data; raw data stay
	rm -rf data/processed
	for path in outputs/*; do [ "$$path" = outputs/README.md ] || rm -rf "$$path"; done

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "make %-10s %s\n", $$1, $$2 }' $(PROJECT)/Makefile
	@echo "Settings: STUDY YEAR SEED METHOD ADJUST OUTCOME AREA_SD PAPER_ZONES JOBS PYTHON (see docs/reference.md)"

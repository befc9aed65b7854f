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
LAB ?=

# setup.mk installs, fetches the data, and defines the other names that are used here.
PROJECT := $(dir $(lastword $(MAKEFILE_LIST)))
include $(PROJECT)notebooks/compendium/setup.mk

# The lessons, with the slowest early and the quickest last, so that every core is busy to the end.
AFTER_01 := 10_comparing_methods 03_model_runs 07_the_2006_paper 09_what_if 12_explorer
AFTER_03 := 06_crime_estimates 08_validation 14_neighbourhoods_and_benchmarks 05_choropleth_maps \
	04_sae_evaluation 15_brief_a_councillor
QUICK_AFTER_01 := 13_levels 02_constraint_adjustment
LESSONS := 01_data_cleaning $(AFTER_01) $(AFTER_03) $(QUICK_AFTER_01) 11_your_own_data 00_by_hand primer

# Each line gives one setting to the lessons with those numbers. papermill reads -p as a number, and -r as text.
parameters = $(if $(filter 03% 07% 10%,$1),-p seed $(call quoted,$(SEED)))
parameters += $(if $(filter 03%,$1),-r method $(call quoted,$(METHOD)))
parameters += $(if $(filter 02% 03%,$1),-r adjust $(call quoted,$(ADJUST)))
parameters += $(if $(filter 05% 06% 07% 09% 10% 14% 15%,$1),-r outcome $(call quoted,$(value OUTCOME)))
parameters += $(if $(filter 06% 15%,$1),-p area_sd $(call quoted,$(or $(AREA_SD),None)))
parameters += $(if $(filter 07%,$1),-p paper_zones $(call quoted,$(PAPER_ZONES)))

# The rules for one study: setup.mk calls make again for each, with THIS_STUDY set. For lesson 3, the first one runs
#   papermill notebooks/03_model_runs.ipynb outputs/town/notebooks/03_model_runs.ipynb -r study_name town -p seed 0 ...
ifdef THIS_STUDY
$(OUT)/notebooks/%.ipynb: $(PROJECT)notebooks/%.ipynb
	@echo "$$THIS_STUDY: $*"
	@mkdir -p "outputs/$$THIS_STUDY/notebooks" $(RECORDS)
	@TQDM_DISABLE=1 papermill $< $(call quoted,$@) -r study_name "$$THIS_STUDY" $(call parameters,$*) \
		-k python3 --cwd $(<D) $(QUIETLY) 2>$(RECORDS)/$*.log || $(SHOW_THE_ERROR)
	@printf '%s\n' $(call quoted,$(call parameters,$*)) >$(RECORDS)/$*.flags

# A lesson reruns after a change to any code, an earlier lesson, the data, a setting, or a file that it saved.
$(call executed,$(LESSONS)): $(CODE) $(INSTALLED) | $(TO_FETCH)
$(call executed,$(AFTER_01) $(QUICK_AFTER_01)): $(call executed,01_data_cleaning)
$(call executed,$(AFTER_03)): $(call executed,03_model_runs)
$(call executed,01_data_cleaning): $(TO_FETCH) $(if $(NEWER_DATA),FORCE)
$(call executed,$(WITH_NEW_SETTINGS)): FORCE
-include $(LISTS_OF_SAVED_FILES)

$(OUT)/report.html: $(call executed,$(LESSONS)) $(TEMPLATES) $(if $(wildcard $(OUT)/manifest.json),,FORCE)
	@$(RUN) compendium report "$$THIS_STUDY"
	@echo "$$THIS_STUDY: open outputs/$$THIS_STUDY/report.html, or outputs/$$THIS_STUDY/atlas.html"
endif

all: $(INSTALLED) ## Regenerate every figure, table, report and atlas; STUDY=leeds-2021 for a real place
	@$(MAKE) -f $(PROJECT)Makefile $(REPORTS)

book: all ## Make one offline site of the lessons and the manual, in outputs/STUDY/book
	@for study in $(STUDIES); do $(RUN) compendium.book "$$study" || exit 1; done

lab: $(INSTALLED) ## Open the course in JupyterLab; STUDY=leeds-2021 chooses the lessons' study
	$(if $(value STUDY),@$(RUN) compendium choose $(STUDIES))
	JUPYTER_CONFIG_PATH=notebooks/.jupyter $(BIN)/jupyter lab notebooks/index.ipynb --ServerApp.root_dir=. $(LAB)

test: $(INSTALLED) ## Run all but the slowest tests
	$(BIN)/$(PYTEST) -m "not slow"

test-slow: $(INSTALLED) ## Run the tests that `make test` leaves out
	$(BIN)/$(PYTEST) -m slow

lint: $(INSTALLED) ## Run ruff on all code, and check the package's types and the order of its imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

install: $(INSTALLED) ## Only install, as before a workshop with no network

reproduce: all ## Build again from nothing, elsewhere, and check that every table is identical
	rm -rf outputs/_again && mkdir -p outputs/_again/data/raw
	for study in $(STUDIES); do [ "$$study" = town ] || cp -R "data/raw/$$study" outputs/_again/data/raw/ || exit 1; done
	$(MAKE) -C outputs/_again -f ../../Makefile all
	for study in $(STUDIES); do $(RUN) compendium compare "outputs/$$study" "outputs/_again/outputs/$$study" || exit 1; done
	rm -rf outputs/_again

clean: ## Remove outputs and processed data; raw data stay
	rm -rf data/processed
	for path in outputs/*; do [ "$$path" = outputs/README.md ] || rm -rf "$$path"; done

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "make %-10s %s\n", $$1, $$2 }' $(PROJECT)Makefile
	@echo "Settings: STUDY YEAR SEED METHOD ADJUST OUTCOME AREA_SD PAPER_ZONES JOBS PYTHON (see docs/reference.md)"

# The rest is for maintainers.
bench: $(INSTALLED) ## Time SimCrime and its peers, for the manual
	$(RUN) benchmarks.speed

BEFORE := 2d0e516
waits: $(INSTALLED) ## Time whole commands beside those of the commit BEFORE; YARDSTICK=SECONDS gives a unit
	$(RUN) benchmarks.waits $(BEFORE) $(YARDSTICK)

sizes: ## Measure how costs grow with size; SIZES=--limits for the largest runs
coverage: ## Score the estimates over five towns, for the manual
mixes: ## Score the intervals in simulated worlds, with the estimator's features mixed, for the manual
accuracy: ## Score the estimates against real places, for the manual
published: ## Score estimates from published rates and residents' surveys, for the manual
assessments: ## Score ranks, ratios, profiles and cut zones, for the manual
everywhere: ## Build, fit and check every district and force of 2021, for the manual
mixes published assessments: export OPENBLAS_NUM_THREADS := 1
sizes coverage mixes accuracy published assessments everywhere: $(INSTALLED)
	$(RUN) benchmarks.$@ $(SIZES)

browser: outputs/town/report.html ## Drive the explorer, the reports and the atlases in headless Chromium
	$(RUN) benchmarks.browser

docs: $(INSTALLED) ## Refresh the figures and tables in docs/ (downloads four studies)
	$(MAKE) $(patsubst %,outputs/%/report.html,town leeds-2021 leeds) \
		$(patsubst %,outputs/%/notebooks/08_validation.ipynb,sheffield bradford)
	$(RUN) compendium publish
	$(RUN) benchmarks.browser --readme

stored: $(INSTALLED) ## Refresh the outputs that the primer and lesson 0 keep in git, for nbval to compare
	SIMCRIME_WORKSPACE="$$PWD/outputs/_stored" TQDM_DISABLE=1 $(BIN)/jupyter nbconvert --execute --inplace \
		--ExecutePreprocessor.record_timing=False notebooks/primer.ipynb notebooks/00_by_hand.ipynb
	rm -rf outputs/_stored

lock: $(INSTALLED) ## Update requirements.lock from pyproject.toml
	$(RUN) uv pip compile --quiet --universal --all-extras --python-version 3.11 --no-annotate \
		--custom-compile-command "make lock" pyproject.toml -o requirements.lock

lowest: $(INSTALLED) ## Run the tests with the oldest versions that pyproject.toml allows
	$(RUN) uv venv --quiet --clear --python $(BIN)/python outputs/_lowest
	$(RUN) uv pip install --quiet --python outputs/_lowest --resolution lowest-direct --all-extras -r pyproject.toml -e .
	PATH="$$PWD/outputs/_lowest/bin:$$PATH" $(PYTEST)

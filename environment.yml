# conda env create -f environment.yml && conda activate simcrime
name: simcrime
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - make
  - pip
  - distributed>=2025.1
  - geopandas>=1.0
  - highspy>=1.10
  - hypothesis>=6.120
  - ipykernel>=6.29
  - ipywidgets>=8.1
  - jupyterlab>=4.3
  - mapclassify>=2.8
  - matplotlib>=3.10
  - mypy>=1.15
  - nbconvert>=7.16
  - nbval>=0.11
  - numba>=0.61
  - numpy>=2.0
  - openpyxl>=3.1
  - pandas>=3.0
  - papermill>=2.6
  - pooch>=1.8
  - pyarrow>=18
  - pyreadstat>=1.2
  - pytest-xdist>=3.6
  - pytest>=8.3
  - rdata>=0.11
  - ruff>=0.11
  - scipy>=1.15
  - shapely>=2.1
  - statsmodels>=0.14.5
  - tomli-w>=1.0
  - tqdm>=4.66
  - pip:
      - playwright>=1.50
      - -e .

# From the top of a clone: conda env create --file environment.yml
name: pymdam
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - r-base>=4.2
  - r-mice
  - r-survey
  - r-mitools
  - r-haven
  - r-jsonlite
  - r-lintr
  - r-reticulate
  - r-testthat
  - rpy2>=3.5.17
  - pip
  - pip:
      - .[trees]

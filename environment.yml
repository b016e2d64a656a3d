# R, rpy2 and what LongCART needs, for the comparison with R. See docs/parity.md.
name: longcart-r
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - pip
  - nox
  - r-base>=4.5
  - rpy2>=3.6
  # LongCART itself is on CRAN only. It is plain R, so installing it needs no compiler.
  - r-survival
  - r-nlme
  - r-rpart
  - r-survminer
  - r-ggplot2
  - r-magic
  - r-formula
  # For the live tests
  - r-survey
  - r-cmprsk
  - r-pec
  - r-reticulate

site_name: gamsel
site_description: Bayesian effect selection for additive models
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
extra_css: [wide.css]
hooks: [docs/hooks.py]
exclude_docs: |
  examples.py
  hooks.py
  signatures.py
  __pycache__/
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/signatures.py]
            docstring_style: numpy
            docstring_section_style: list
            inherited_members: true
            members_order: source
            filters: ["!^_"]
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            heading_level: 3
nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Manual:
      - Guide: guide.md
      - How sure, and how large?: verdicts.md
      - Formulas: formulas.md
      - Families: families.md
      - Data: data.md
      - Missing covariates: missing.md
      - Repeated measurements: growth.md
      - Survival: survival.md
      - Robust verdicts: robust.md
      - Checking a model: checking.md
      - Warnings: warnings.md
      - Validating a prediction model: validation.md
      - Saving: saving.md
      - Rows that do not fit in memory: dask.md
      - Large jobs and scikit-learn: ecosystem.md
      - From mgcv, survival, statsmodels: translation.md
      - New families and bases: extending.md
      - Upgrading: upgrading.md
  - Vignettes:
      - vignettes/quickstart.md
      - vignettes/leukemia.md
      - vignettes/districts.md
      - vignettes/survival.md
      - vignettes/validation.md
      - vignettes/gaps.md
      - vignettes/growth.md
      - vignettes/matched.md
      - vignettes/competing.md
      - vignettes/spread.md
      - vignettes/logistic.md
      - vignettes/counts.md
      - vignettes/modifiers.md
      - vignettes/orthogonality.md
      - vignettes/priors.md
  - Evidence:
      - Method: method.md
      - Accuracy: accuracy.md
      - Speed: speed.md
  - API reference: api.md
  - Development: development.md

# `mkdocs serve` shows the manual, and `mkdocs build --strict` writes it to build/site.
site_name: poissonrate
site_description: Poisson rate regression, from follow-up and a formula to rates, risks and lifetimes
site_dir: build/site
use_directory_urls: false
exclude_docs: |
  /*
  !/README.md
  !/CONTRIBUTING.md
  !/LICENSE
  !/assets/
  !/docs/
  !/reference/
  !/vignettes/
  *.py
  __pycache__/
  !/vignettes/quickstart.py
validation:
  omitted_files: warn
  anchors: warn
hooks: [docs/reference_pages.py]
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, search.highlight]
extra_css: [docs/site.css]
markdown_extensions: [tables, pymdownx.highlight, pymdownx.superfences, {toc: {permalink: true}}]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warnings: false}
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - Home: README.md
  - Coming from R or Stata: docs/from-r-and-stata.md
  - docs/upgrading.md
  - Vignettes:
      - Overview: vignettes/README.md
      - vignettes/rates-and-ratios.md
      - vignettes/rate-to-risk.md
      - vignettes/time-scales.md
      - vignettes/changing-exposure.md
      - vignettes/competing-risks.md
      - vignettes/states.md
      - vignettes/relative-survival.md
      - vignettes/comparing-models.md
      - vignettes/standardisation.md
  - Data:
      - docs/reading.md
      - docs/follow-up.md
      - docs/histories.md
      - docs/datasets.md
  - Models:
      - docs/formulas.md
      - docs/fitting.md
      - docs/smooths.md
      - docs/cox.md
      - docs/rate-forms.md
      - docs/statsmodels.md
  - From rates to risks:
      - docs/curves.md
      - docs/competing-risks.md
      - docs/states.md
  - Without a model:
      - docs/classical.md
      - docs/nonparametric.md
      - docs/reference-rates.md
  - Output:
      - docs/plots.md
      - docs/reports.md
      - docs/saving.md
      - docs/command-line.md
  - Evidence:
      - docs/methods.md
      - docs/validation.md
      - docs/performance.md
  - Reference:
      - docs/api.md
      - reference/follow-up.md
      - reference/models.md
      - reference/curves.md
      - reference/classical.md
      - reference/files.md
      - CONTRIBUTING.md

# `make docs` builds the manual into out/site. Its pages load nothing from the network.
site_name: forecastuq
site_description: Bayesian forecasts of monitored ecological series
site_dir: out/site
strict: true
use_directory_urls: false
exclude_docs: "*.py"
hooks: [docs/linked_files.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  icon:
    logo: material/waves
  features: [content.code.copy, navigation.footer, navigation.sections]
  palette:
    primary: teal
    accent: teal
extra_css: [site.css]

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 2 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            # Arguments that go together share a line, and those that need no word have none.
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            extensions: [docs/api/corrections.py]
            filters: public
            group_by_category: false
            line_length: 88
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_toc_entry: false
            show_source: false

nav:
  - Overview: index.md
  - Tutorial:
      - tutorial.md
      - Notebooks:
          - Week by week: notebooks/week_by_week.md
          - notebooks/sunapee.md
          - notebooks/own_model.md
          - notebooks/bloom.md
  - How-to guides:
      - data.md
      - drivers.md
      - weekly.md
      - alerts.md
      - Read the report: managers.md
      - extending.md
      - chaos.md
  - Methods:
      - models.md
      - fitting.md
      - partition.md
      - scores.md
      - validation.md
      - limits.md
      - papers.md
  - Reference:
      - command-line.md
      - python.md
      - Python API:
          - api/forecastuq.md
          - api/parts.md
          - api/observations.md
          - api/priors.md
          - api/plots.md
          - api/chaos.md
      - formats.md
      - files.md
      - report.md
      - performance.md
      - glossary.md
      - upgrading.md
      - contributing.md

site_name: jbo
site_description: Bayesian optimisation in JAX
strict: true
use_directory_urls: false  # so that it can be read from the disk

theme:
  name: material
  font: false  # a web font would need the network
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs]
extra_css: [style.css]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
hooks: [scripts/formulas.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [scripts/signatures.py]
            members_order: source
            separate_signature: true
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_source: false
            filters: ["!^_"]

nav:
  - Getting started:
      - index.md
      - start/first-steps.md
      - start/choosing.md
      - start/pitfalls.md
      - start/coming-from.md
      - start/coming-from-ax-or-baybe.md
      - glossary.md
      - changelog.md
  - How-to guides:
      - guides/spaces.md
      - guides/candidates.md
      - guides/ask-and-tell.md
      - guides/resume.md
      - guides/steering.md
      - guides/stopping.md
      - guides/limits.md
      - guides/objectives.md
      - guides/noise.md
      - guides/pruning.md
      - guides/fidelity.md
      - guides/related.md
      - guides/gradients.md
      - guides/parallel.md
      - guides/programs.md
      - guides/shell.md
      - guides/clusters.md
      - guides/spreadsheets.md
      - guides/experiments.md
      - guides/mixtures.md
      - guides/plots.md
      - guides/pytorch.md
      - guides/scikit-learn.md
      - guides/optuna.md
      - guides/sweeps.md
      - guides/simulations.md
      - guides/tuning.md
      - guides/acquisition.md
      - guides/functional.md
      - guides/derivatives.md
      - guides/model.md
      - guides/algorithm.md
  - Methods:
      - methods/auto.md
      - methods/monte-carlo.md
      - methods/hei.md
      - methods/mambo.md
      - methods/bofip.md
      - methods/mabo.md
      - corpus.md
      - benchmarks.md
      - running-benchmarks.md
  - Reference:
      - reference/drivers.md
      - reference/spaces.md
      - reference/algorithms.md
      - reference/models.md
      - reference/acquisition.md
      - reference/plot.md
      - reference/stats.md
      - reference/integrations.md
      - reference/numerics.md
      - reference/features.md
      - reference/limits.md
      - reference/compilation.md
      - reference/formats.md
      - reference/architecture.md

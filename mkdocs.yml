# `mkdocs serve` shows the manual, and `mkdocs build --strict` writes it to build/site.
site_name: jaxode
site_description: Opposition-based differential evolution in JAX
site_dir: build/site
use_directory_urls: false
hooks: [docs/site/layout.py]
watch: [README.md, experiments, jaxode]

theme:
  name: material
  font: false  # the default fonts come from the network
  features: [navigation.sections, navigation.footer, toc.integrate, content.code.copy]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default, primary: teal, accent: teal }
    - { media: "(prefers-color-scheme: dark)", scheme: slate, primary: teal, accent: teal }
extra_css: [docs/site/wide.css]
extra:
  generator: false

not_in_nav: /experiments/*/*/README.md
validation:
  links: { anchors: warn, unrecognized_links: warn, absolute_links: warn }

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., functions]
          options:
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }  # "a, b: ..." is our style
            docstring_section_style: list
            extensions: [docs/site/doctests.py]
            filters: ["!^_"]
            members_order: source
            preload_modules: [jaxode_functions]
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

# Paths start at the repository's root: see docs/site/layout.py.
nav:
  - Home: README.md
  - Minimise your function:
      - docs/first-minimum.md
      - docs/solve.md
      - docs/fitting.md
      - docs/differential-equations.md
      - docs/your-problem.md
      - docs/variables.md
      - docs/constraints.md
      - docs/costly-objectives.md
      - docs/ask-and-tell.md
      - docs/choosing.md
      - docs/coevolution.md
      - docs/scipy.md
  - Run and publish a comparison:
      - docs/first-study.md
      - docs/comparing.md
      - docs/figures.md
      - docs/papers.md
      - docs/outside-optimizers.md
      - docs/clusters.md
  - Write your own algorithm:
      - docs/own-algorithm.md
      - docs/own-scheme.md
  - Reference:
      - docs/algorithms.md
      - docs/settings.md
      - docs/sources.md
      - docs/opposition.md
      - docs/functions.md
      - docs/studies.md
      - docs/statistics.md
      - docs/accelerators.md
      - docs/tracing.md
      - docs/performance.md
      - docs/file-formats.md
      - docs/architecture.md
      - CONTRIBUTING.md
  - API:
      - Overview: docs/api.md
      - docs/reference/minimize.md
      - docs/reference/algorithms.md
      - docs/reference/schemes.md
      - docs/reference/operators.md
      - docs/reference/parts.md
      - docs/reference/functions.md
      - docs/reference/study.md
      - docs/reference/pure.md
  - Experiments:
      - Overview: experiments/README.md
      - ODE: experiments/ode2008/README.md
      - GODE: experiments/gode2009/README.md
      - CODE: experiments/code2014/README.md
      - CIDE: experiments/cide2016/README.md
      - DE-POB: experiments/pob2016/README.md
      - experiments/modern/README.md
      - experiments/cec2017/README.md
      - experiments/lsgo2013/README.md
      - experiments/rivals/README.md
      - experiments/opposition/README.md
      - experiments/auto/README.md
      - experiments/constrained/README.md
      - experiments/solve/README.md
      - experiments/fit/README.md

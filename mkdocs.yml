site_name: jaxworm
site_description: Quantum Monte Carlo for mixtures of bosons or fermions on a lattice

theme:
  name: mkdocs
  highlightjs: false # it would be fetched from the network

exclude_docs: |
  __pycache__/

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            members_order: source
            filters: ["!^_"]

nav:
  - Tutorials:
      - index.md
      - continuum.md
      - polaron.md
      - bose-hubbard.md
      - lithium-potassium.md
      - paper-figure.md
  - Guide:
      - models.md
      - errors.md
      - limits.md
      - clusters.md
  - Methods:
      - worm.md
      - ladder.md
      - projectors.md
      - determinants.md
      - extrapolation.md
  - Reference:
      - jobs.md
      - observables.md
      - api.md
      - files.md
  - Evidence:
      - validation.md
      - validation/ring.md
      - validation/cube.md
      - validation/appendix.md
      - validation/others.md
      - validation/models.md
      - validation/continuum.md
      - validation/scatter.md
      - validation/misprints.md
      - The census: census.md
      - speed.md
  - Contributing: contributing.md

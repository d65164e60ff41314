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

nav:
  - Start: index.md
  - Tutorials:
      - The continuum: continuum.md
      - lithium-potassium.md
      - paper-figure.md
  - Guide:
      - models.md
      - worm.md
      - projectors.md
      - errors.md
      - clusters.md
      - limits.md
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

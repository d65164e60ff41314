site_name: jaxworm
site_description: Worldline quantum Monte Carlo for two species of hard-core bosons or fermions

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
      - validation/continuum.md
      - validation/scatter.md
      - validation/misprints.md
      - The census: census.md
      - speed.md
  - Contributing: contributing.md

site_name: skewbl
site_description: Monthly rebalancing by Black-Litterman, with a risk forecast that has fat tails
strict: true
use_directory_urls: false  # so that the pages also open from a folder

theme:
  name: material
  font: false  # nothing is fetched from another host
  palette: {primary: blue grey}
  features: [navigation.sections, navigation.footer, content.code.copy]
extra:
  generator: false

nav:
  - Start:
      - Overview: index.md
      - Tutorial: tutorial.md
      - The monthly routine: routine.md
      - Reading the report: report.md
      - Recipes: recipes.md
  - Guides:
      - Prices and other files: files.md
      - The account's value: value.md
      - Yahoo: yahoo.md
      - Data and quality: quality.md
      - Allocation: allocation.md
      - Orders: orders.md
      - Backfills: backfills.md
      - Scheduling and scaling: scheduling.md
      - The library: library.md
      - Upgrading: upgrading.md
  - Reference:
      - Settings: settings.md
      - Commands: commands.md
      - Python API: api.md
      - The store: store.md
  - Background:
      - About skewbl: about.md
      - The model: model.md
      - The risk forecast: forecast.md
      - Benchmarks: benchmarks.md
      - Architecture: architecture.md
      - Contributing: contributing.md

exclude_docs: |
  /hooks.py
  __pycache__/
hooks: [docs/hooks.py]
watch: [README.md, CONTRIBUTING.md, examples]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - cyclopts
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_attribute_values: false
            filters: ["!^_"]

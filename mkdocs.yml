site_name: mbt_bayes
site_description: From animals' records to population viability and a plan for a release
site_dir: build/manual
strict: true
use_directory_urls: false # so that the pages open from a folder, with no server

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks: [tools/manual.py]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_missing_types: false }
            extensions: [tools/manual.py:CrossReferences]
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Start:
      - index.md
      - tutorial.md
      - report.md
      - life-cycles.md
      - other-software.md
      - glossary.md
  - Guides:
      - data.md
      - sightings.md
      - years.md
      - counts.md
      - scenarios.md
      - planning.md
      - trust.md
      - diagnostics.md
      - comparison.md
      - extending.md
  - Examples:
      - case_studies/README.md
      - case_studies/squirrels/README.md
      - case_studies/hoopoes/README.md
      - case_studies/hawks/README.md
      - case_studies/reintroduction/README.md
      - case_studies/countries/README.md
      - case_studies/artificial/README.md
      - models/README.md
  - Reference:
      - model.md
      - birth-pulse.md
      - command-line.md
      - api.md
      - validation.md
      - performance.md
      - architecture.md

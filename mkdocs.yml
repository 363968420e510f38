site_name: stageflow
site_dir: build/site
use_directory_urls: false  # so that it can be read from a disk
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - toc:
      permalink: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_options:
              warn_unknown_params: false  # a control takes its fields as keywords
              warn_missing_types: false
            filters: ["!^_", "!^model_"]
            inherited_members: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            heading_level: 3
            show_source: false
nav:
  - Start here:
      - index.md
      - tutorial.md
  - Doing a job:
      - how-to.md
      - review.md
      - editing.md
      - fit.md
      - compare.md
      - data-frames.md
      - methods/your-own.md
  - Explanations:
      - path-of-a-reading.md
      - uncertainty.md
      - glossary.md
  - Reference for inputs:
      - register.md
      - archive.md
      - stage-files.md
      - input-files.md
      - rating-files.md
      - gaugings.md
  - Reference for outputs:
      - operating.md
      - results.md
      - export.md
      - report.md
  - Reference for methods:
      - methods/iso-4360.md
      - methods/flat-v-and-compound.md
      - methods/iso-3846.md
      - methods/astm-d5614.md
      - methods/thin-plates.md
      - methods/flumes.md
      - methods/iso-18481.md
      - methods/installation.md
      - methods/ratings.md
      - methods/iso-748.md
      - standards.md
  - Reference for Python:
      - python.md
      - reference.md
  - For operators:
      - scaling.md
      - faults.md
      - upgrading.md
  - For contributors:
      - contributing.md
      - architecture.md
      - performance.md

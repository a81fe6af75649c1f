site_name: bltomo
site_description: Multispectral bioluminescence tomography, from shutter to source map
use_directory_urls: false  # so that the site also opens from a folder, with no server
strict: true

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, search.highlight]

hooks: [.ci/generated_pages.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            preload_modules: [acquisition, calibration, reconstruction]
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 2
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            inherited_members: true
            merge_init_into_class: true
            filters: ["!^_"]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences:
      custom_fences:
        - { name: mermaid, class: mermaid, format: !!python/name:pymdownx.superfences.fence_code_format "" }
  - toc: { permalink: true }

nav:
  - index.md
  - Tutorials:
      - tutorials/ivis.md
      - tutorials/raw-ct.md
      - tutorials/segmented-ct.md
      - tutorials/console.md
      - tutorials/first-scan.md
      - tutorials/report.md
  - How-to guides:
      - how-to/anatomy.md
      - how-to/optics.md
      - how-to/measurements.md
      - how-to/photographs.md
      - how-to/cohorts.md
      - how-to/choosing.md
      - how-to/rig.md
      - how-to/calibration.md
      - how-to/scans.md
      - how-to/python.md
      - examples.md
  - Explanations:
      - explanation/default-method.md
      - explanation/physics.md
      - explanation/unknown-anatomy.md
      - explanation/faults.md
      - explanation/accuracy.md
      - explanation/papers.md
      - explanation/architecture.md
  - Reference:
      - reference/glossary.md
      - reference/commands.md
      - reference/study.md
      - reference/rig.md
      - reference/drivers.md
      - reference/methods.md
      - reference/formats.md
      - reference/warnings.md
      - The Python API:
          - reference/api.md
          - reference/api/bltomo.md
          - reference/api/reconstruction.md
          - reference/api/processing.md
          - reference/api/calibration.md
          - reference/api/acquisition.md
          - reference/api/hardware_sims.md

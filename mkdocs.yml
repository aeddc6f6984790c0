# The manual as a site: `make docs` builds it in build/site. It loads nothing from other hosts.
site_name: netsim
site_description: Discrete-event simulation of distributed state estimation over unreliable networks
site_dir: build/site
use_directory_urls: false # so that the pages also open as files
strict: true
hooks: [docs/site/hooks.py]
extra_css: [site/style.css]
watch: [README.md, examples]
exclude_docs: |
  /site/*
  !/site/*.css
  /reproduction/*.json
not_in_nav: /examples/*

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # Material would fetch its fonts from Google
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/site/api_keys.py]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_signature_annotations: true
            show_source: false
            docstring_section_style: list
            filters: ["!^_"]

markdown_extensions:
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.arithmatex: { generic: true } # marks the equations, which hooks.py typesets
  - pymdownx.highlight
  - pymdownx.superfences

# hooks.py takes the navigation from docs/contents.md.

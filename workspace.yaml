load_from:
  - python_module:
      module_name: negawatt.pipelines.definitions
      location_name: negawatt

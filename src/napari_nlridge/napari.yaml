name: napari-nlridge
display_name: NL-Ridge
categories: [Image Processing]
contributions:
  commands:
    - id: napari-nlridge.dock
      title: Denoise
      python_name: napari_nlridge.widget.dock:DenoiseDock
    - id: napari-nlridge.frame
      title: Simulate a noisy frame
      python_name: napari_nlridge.widget.contributions.sample_layers:frame
    - id: napari-nlridge.z_stack
      title: Simulate a noisy z-stack
      python_name: napari_nlridge.widget.contributions.sample_layers:z_stack
    - id: napari-nlridge.time_series
      title: Simulate a noisy time series
      python_name: napari_nlridge.widget.contributions.sample_layers:time_series
  widgets:
    - command: napari-nlridge.dock
      display_name: Denoise
  menus:
    napari/layers/filter:
      - command: napari-nlridge.dock
  sample_data:
    - command: napari-nlridge.frame
      key: frame
      display_name: Noisy cells (frame)
    - command: napari-nlridge.z_stack
      key: z_stack
      display_name: Noisy cells (z-stack)
    - command: napari-nlridge.time_series
      key: time_series
      display_name: Noisy cells (time series)

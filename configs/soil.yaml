# Soil under a daily swing of temperature, for 160 days. Fixed steps can miss the swing altogether.
problem:
  kind: heat
  parameters: {day: 86400}
  box: [0, 2]
  diffusivity: 1e-6
  initial: 10
  end_time: 160*day
  boundary: {dirichlet: 10 + 10*sin(2*pi*t/day)}
  times: {every: 3*3600}
probes: [0.1]
expect: [{quantity: probe_1, value: 6.89702123474, rtol: 1e-6}]  # From the sine series.

# The hot square with slow diffusion along x. Ayres, IMPA report, Figure 8.
problem:
  preset: hot-square
  parameters: {a1: 0.001}
  end_time: 1
methods: [adi]
ladder: [40, 80, 160]
probes: [[0, 0]]

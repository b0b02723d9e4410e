# The hot square with slow diffusion. Ayres, IMPA report, Figures 10 and 11.
problem:
  preset: hot-square
  parameters: {a1: 0.001, a2: 0.001}
  end_time: 30
  snapshots: [1]
methods: [adi]
ladder: [20, 40, 80]
probes: [[0, 0]]

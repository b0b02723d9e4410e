# The hot square with fast diffusion: nothing is left by t = 1. Ayres, IMPA report, Figure 9.
problem:
  preset: hot-square
  parameters: {a1: 10, a2: 10}
  end_time: 1
methods: [adi]
ladder: [40, 80, 160]
probes: [[0, 0]]

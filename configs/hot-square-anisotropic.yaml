# The hot square with slower diffusion along y. Ayres, IMPA report, Figures 5 to 7.
problem:
  preset: hot-square
  end_time: 1
methods: [adi]
ladder: [40, 80, 160]
sweep: {a2: [0.05, 0.01, 0.001]}

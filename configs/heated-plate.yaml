# A plate with a hot hole, a cooled edge and no exact solution: read the error bars.
problem:
  box: [[-1.1, 1.1], [-0.8, 0.8]]
  domain: (x/1.05)^2 + (y/0.75)^2 < 1 and (x - 0.3)^2 + y^2 > 0.2^2
  boundary:
    - {dirichlet: 100, where: (x - 0.3)^2 + y^2 < 0.3^2}
    - {robin: {a: 2, b: 1, value: 40}}        # du/dn = -2 (u - 20)
methods: [lsq4]
ladder: [48, 64, 96, 128]
probes: [[-0.5, 0]]

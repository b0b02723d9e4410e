problem: {kind: pipe, box: [[-1.1, 1.1], [-1.1, 1.1]], domain: r < 1, viscosity: 2}
methods: [mcq]
ladder: [24]
solver: {name: jacobi, tolerance: 1e-13}

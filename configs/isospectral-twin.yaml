# The drum that has the same eigenvalues as isospectral-drum, and another shape.
# The shapes are from Gordon, Webb and Wolpert (1992), and the values from Driscoll (1997).
problem:
  kind: eigen
  box: [[-3, 3], [-3, 3]]
  domain: polygon([[1, 1], [-1, 1], [-1, 3], [-3, 3], [-3, 1], [1, -3], [1, -1], [3, -1]])
  count: 3
methods: [{name: lsq6, refine: true}]
ladder: [48, 64, 80]
expect:
  - {quantity: eigenvalue_1, value: 2.5379439998, rtol: 1e-9}
  - {quantity: eigenvalue_2, value: 3.65550971352, rtol: 1e-9}
  - {quantity: eigenvalue_3, value: 5.17555935622, rtol: 1e-9}

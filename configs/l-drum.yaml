# The lowest modes of an L-shaped membrane. The values are from Betcke and Trefethen (2005).
problem:
  kind: eigen
  box: [[0, 2], [0, 2]]
  domain: x < 1 or y < 1
  count: 4
methods: [{name: lsq6, refine: true}]
ladder: [48, 64, 80, 104]
expect:
  - {quantity: eigenvalue_1, value: 9.639723844022, rtol: 1e-9}
  - {quantity: eigenvalue_2, value: 15.19725192645, rtol: 1e-9}
  - {quantity: eigenvalue_3, value: 2*pi^2, rtol: 1e-9}
  - {quantity: eigenvalue_4, value: 29.52148111415, rtol: 1e-9}

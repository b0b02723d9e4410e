# One cell of a square array of cylinders, and the conductivity of the whole array.
problem:
  box: [[-0.5, 0.5], [-0.5, 0.5]]
  interface: r < sqrt(0.5/pi)
  beta: {inside: 10, outside: 1}
  periodic: {x: 1, y: 0}
integrals: {conductivity: beta*u_x}
expect:  # Rayleigh's multipoles.
  - {quantity: conductivity, value: 2.41546738019, rtol: 1e-8}

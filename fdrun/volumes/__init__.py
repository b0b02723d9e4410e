"""The conservative cut-cell scheme behind the method `fv`. docs/finite-volumes.md derives it.

Read the files in this order: `cells` (with `rings`), `elements` (with `gaps`), `conduction`,
`nitsche`, `corners` (with `singular_mode`), `shares`, `advection`, `assembly`, `scheme`,
`function`.
"""

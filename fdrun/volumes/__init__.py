"""The conservative cut-cell scheme behind the method `fv`. docs/finite-volumes.md derives it.

Read the files in this order: `cells`, `elements` (with `gaps`), `conduction`, `nitsche`,
`corners` (with `singular_mode`), `shares`, `assembly`, `scheme`, `function`.
"""

;; Declares a 64-bit memory.
(component
  (core module $m
    (memory i64 1))
  (core instance (instantiate $m)))

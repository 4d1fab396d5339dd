;; Declares a shared memory.
(component
  (core module $m
    (memory 1 1 shared))
  (core instance (instantiate $m)))

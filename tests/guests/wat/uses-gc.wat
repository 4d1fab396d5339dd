;; Declares a garbage-collected type.
(component
  (core module $m
    (type (struct (field i32))))
  (core instance (instantiate $m)))

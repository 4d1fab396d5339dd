;; Throws an exception.
(component
  (core module $m
    (tag $oops)
    (func (throw $oops)))
  (core instance (instantiate $m)))

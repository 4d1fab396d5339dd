;; Makes 64 core instances, beside those of the provider.
(component
  (component $sixteen
    (component $four
      (core module $m)
      (core instance (instantiate $m)) (core instance (instantiate $m))
      (core instance (instantiate $m)) (core instance (instantiate $m)))
    (instance (instantiate $four)) (instance (instantiate $four))
    (instance (instantiate $four)) (instance (instantiate $four)))
  (instance (instantiate $sixteen)) (instance (instantiate $sixteen))
  (instance (instantiate $sixteen)) (instance (instantiate $sixteen)))

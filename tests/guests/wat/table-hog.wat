;; Its start function grows a table without end.
(component
  (core module $m
    (table 0 funcref)
    (func $hoard (loop (drop (table.grow (ref.null func) (i32.const 10000))) (br 0)))
    (start $hoard))
  (core instance (instantiate $m)))

;; Six instructions a turn make 480 million, of the 500 million that an event may burn.
(func $attack (local i32)
  (local.set 0 (i32.const 80000000))
  (loop (local.set 0 (i32.sub (local.get 0) (i32.const 1))) (br_if 0 (local.get 0))))
